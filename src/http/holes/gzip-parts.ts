// Puts a gzip body together from fixed parts, which are compressed once, and texts that differ for each response.
import { promisify } from 'node:util';
import { constants, deflateRaw } from 'node:zlib';
import { continuedChecksum, ownBytes } from '../../util/bytes.js';

const GZIP_HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3]);
const LAST_BLOCK = Buffer.from([1, 0, 0, 0xff, 0xff]);
const LONGEST_BLOCK = 0xffff;
const BLOCK_HEADER = 5;
/** A shorter part would not shrink. */
const WORTH_DEFLATING = 100;

/** CRC-32 counts in polynomials, whose lowest power it keeps in the highest bit (RFC 1952 section 8). */
const CRC_POLYNOMIAL = 0xedb88320;
const CRC_ONE = 0x80000000;

export interface GzipPart {
  /** Ends on a whole byte and does not end the stream, so that a text can follow it. */
  readonly deflated: Buffer;
  readonly length: number;
  /** A running checksum passes the part by being multiplied with `factor` and added to `checksum`. */
  readonly checksum: number;
  readonly factor: number;
}

/** One part is done at a time, to bound memory. */
export async function gzipPartsOf(parts: readonly Buffer[]): Promise<GzipPart[]> {
  const done: GzipPart[] = [];
  for (const part of parts) {
    const deflated =
      part.length < WORTH_DEFLATING
        ? storedBlocks(part)
        : ownBytes(await promisify(deflateRaw)(part, { finishFlush: constants.Z_SYNC_FLUSH }));
    const checksum = continuedChecksum(0, part);
    done.push({ deflated, length: part.length, checksum, factor: continuedChecksum(CRC_ONE, part) ^ checksum });
  }
  return done;
}

/**
 * The pieces of a body that has one text between each two parts. The texts go in uncompressed, which is quick, and
 * keeps a token's length from telling how much it has in common with the rest of the page (BREACH).
 */
export function gzipAround(parts: readonly GzipPart[], texts: readonly Buffer[]): Buffer[] {
  const pieces: Buffer[] = [GZIP_HEADER];
  let [checksum, length] = [0, 0];
  parts.forEach((part, index) => {
    const text = texts[index];
    pieces.push(part.deflated);
    checksum = (multiplied(checksum, part.factor) ^ part.checksum) >>> 0;
    length += part.length + (text?.length ?? 0);
    if (!text) return;
    pieces.push(storedBlocks(text));
    checksum = continuedChecksum(checksum, text);
  });
  const end = Buffer.allocUnsafe(LAST_BLOCK.length + 8);
  end.writeUInt32LE(length % 2 ** 32, end.writeUInt32LE(checksum, LAST_BLOCK.copy(end)));
  pieces.push(end);
  return pieces;
}

function multiplied(one: number, other: number): number {
  let product = 0;
  for (let bits = one | 0, power = other | 0; bits !== 0; bits <<= 1) {
    if (bits < 0) product ^= power;
    power = (power >>> 1) ^ (power & 1 ? CRC_POLYNOMIAL : 0);
  }
  return product;
}

/** RFC 1951 section 3.2.4. */
function storedBlocks(bytes: Buffer): Buffer {
  const blocks = Buffer.allocUnsafe(bytes.length + BLOCK_HEADER * Math.ceil(bytes.length / LONGEST_BLOCK));
  for (let from = 0, at = 0; from < bytes.length; from += LONGEST_BLOCK) {
    const length = Math.min(bytes.length - from, LONGEST_BLOCK);
    at = blocks.writeUInt16LE(length ^ 0xffff, blocks.writeUInt16LE(length, blocks.writeUInt8(0, at)));
    at += bytes.copy(blocks, at, from, from + length);
  }
  return blocks;
}
