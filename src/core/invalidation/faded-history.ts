import { crc32 } from 'node:zlib';

/** 8 MB. After 100,000 changes, about one untouched entry in 200 is in doubt and has to ask the backend. */
const CELL_BITS = 21;
const MULTIPLIERS = [0x9e3779b1, 0x85ebca6b, 0xc2b2ae35, 0x27d4eb2f];
const LARGEST_CELL = 2 ** 32 - 1;

/** What is left of old changes: a Bloom filter whose cells hold positions. It can err only towards "changed". */
export class FadedHistory {
  readonly #cells = new Uint32Array(2 ** CELL_BITS);
  /** Nothing is known of earlier positions. */
  #base = 0;

  add(anchor: string, position: number): void {
    if (position - this.#base > LARGEST_CELL) {
      this.#base += LARGEST_CELL;
      this.#cells.fill(0);
    }
    const hash = crc32(anchor);
    for (const multiplier of MULTIPLIERS) {
      const cell = cellOf(hash, multiplier);
      this.#cells[cell] = Math.max(this.#cells[cell] as number, position - this.#base);
    }
  }

  mayHaveChanged(anchor: string, after: number): boolean {
    const hash = crc32(anchor);
    return MULTIPLIERS.every((multiplier) => this.#base + (this.#cells[cellOf(hash, multiplier)] as number) > after);
  }
}

function cellOf(hash: number, multiplier: number): number {
  return Math.imul(hash, multiplier) >>> (32 - CELL_BITS);
}
