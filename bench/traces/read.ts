import { readFileSync } from 'node:fs';
import { brotliDecompressSync } from 'node:zlib';

export type TraceName = 'web07' | 'orm-busy';

/** The id of the object of each access, in order. */
export function readTrace(name: TraceName): number[] {
  const bytes = brotliDecompressSync(readFileSync(new URL(`${name}.trace.br`, import.meta.url)));
  return Array.from({ length: bytes.length / 4 }, (_, index) => bytes.readInt32BE(index * 4));
}
