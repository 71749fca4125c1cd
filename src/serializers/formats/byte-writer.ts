import { MAX_BYTES, TOO_LARGE } from '../values/trail.js';

/** A growing buffer that stops at the size limit. Numbers are big-endian unless the name says otherwise. */
export class ByteWriter {
  #bytes = Buffer.allocUnsafe(256);
  #length = 0;

  byte(value: number): this {
    return this.unsigned(value, 1);
  }

  unsigned(value: number, width: number): this {
    const start = this.#claim(width);
    this.#bytes.writeUIntBE(value, start, width);
    return this;
  }

  unsignedLittleEndian(value: number, width: number): this {
    const start = this.#claim(width);
    this.#bytes.writeUIntLE(value, start, width);
    return this;
  }

  unsigned64(value: bigint): this {
    const start = this.#claim(8);
    this.#bytes.writeBigUInt64BE(value, start);
    return this;
  }

  double(value: number): this {
    const start = this.#claim(8);
    this.#bytes.writeDoubleBE(value, start);
    return this;
  }

  /** Text is written as UTF-8. */
  put(content: string | Uint8Array): this {
    const start = this.#claim(Buffer.byteLength(content));
    if (typeof content === 'string') this.#bytes.write(content, start);
    else this.#bytes.set(content, start);
    return this;
  }

  /** A copy of the exact size, so that a stored entry does not hold on to the spare room. */
  finish(): Buffer {
    return Buffer.from(this.#bytes.subarray(0, this.#length));
  }

  #claim(length: number): number {
    const start = this.#length;
    this.#length += length;
    if (this.#length > MAX_BYTES) throw new Error(TOO_LARGE);
    if (this.#length > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.min(this.#length * 2, MAX_BYTES));
      this.#bytes.copy(larger, 0, 0, start);
      this.#bytes = larger;
    }
    return start;
  }
}
