import { crc32 } from 'node:zlib';

/** A copy that shares its memory with no other buffer. Node takes ordinary small buffers from a shared pool. */
export function copyOf(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

/** For bytes that will be kept. A slice of a larger buffer is copied, because it would keep all of that buffer alive. */
export function ownBytes(bytes: Buffer): Buffer {
  return bytes.buffer.byteLength <= bytes.length * 1.125 ? bytes : copyOf(bytes);
}

/** Continues a CRC-32. zlib's own function can reset the checksum when it is given an empty buffer. */
export function continuedChecksum(checksum: number, bytes: Buffer): number {
  return bytes.length > 0 ? crc32(bytes, checksum) : checksum;
}
