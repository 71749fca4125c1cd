import type { Stats } from 'node:fs';
import { crc32 } from 'node:zlib';
import type { DriverValue } from '../driver.js';
import { disk, FILE_MODE, ifMissing } from '../local/disk.js';

// A file is: "XCF" and the format version, a CRC-32 of all that follows it, the expiry, the lengths of key and value,
// the key in UTF-16, the value, and at most one byte of padding.
const MAGIC = 0x58434601;
const [CHECKSUM_AT, EXPIRES_AT, KEY_LENGTH_AT, VALUE_LENGTH_AT, KEY_AT] = [4, 8, 16, 20, 24];
const LATEST_FILE_TIME = 2 ** 32 - 2;
/** Most files fit, and are read without first asking for their size. */
const FIRST_READ_SIZE = 64 * 1024;

const spareBuffers: Buffer[] = [];

export interface FileRecord {
  readonly key: string;
  readonly bytes: Buffer;
  /** Unix milliseconds, or Infinity. */
  readonly expires: number;
}

export interface EncodedRecord {
  readonly parts: readonly Buffer[];
  readonly length: number;
  readonly expires: number;
}

export interface FoundFile {
  readonly length: number;
  /** Absent if the file is expired, damaged or of another format. */
  readonly record: FileRecord | undefined;
}

/** What eviction needs is kept where one `stat` shows it, so that it never has to open a file. */
export function hintsOf(stats: Stats): { expires: number; lastUsed: number; pinned: boolean } {
  return { expires: stats.mtimeMs, lastUsed: stats.ctimeMs, pinned: stats.size % 2 === 1 };
}

export function encodeRecord(key: string, { bytes, ttl, pinned = false }: DriverValue): EncodedRecord {
  const expires = Date.now() + ttl;
  const head = Buffer.allocUnsafe(KEY_AT + key.length * 2);
  head.writeUInt32BE(MAGIC, 0);
  head.writeDoubleBE(expires, EXPIRES_AT);
  head.writeUInt32BE(key.length * 2, KEY_LENGTH_AT);
  head.writeUInt32BE(bytes.length, VALUE_LENGTH_AT);
  head.write(key, KEY_AT, 'utf16le');
  const headChecksum = crc32(head.subarray(EXPIRES_AT));
  // zlib starts the checksum afresh when an empty buffer has no memory behind it.
  head.writeUInt32BE(bytes.length > 0 ? crc32(bytes, headChecksum) : headChecksum, CHECKSUM_AT);
  const padding = Buffer.alloc((bytes.length + Number(pinned)) % 2);
  return { parts: [head, bytes, padding], length: head.length + bytes.length + padding.length, expires };
}

function decodeRecord(content: Buffer): FileRecord | undefined {
  if (content.length < KEY_AT || content.readUInt32BE(0) !== MAGIC) return undefined;
  const expires = content.readDoubleBE(EXPIRES_AT);
  const valueAt = KEY_AT + content.readUInt32BE(KEY_LENGTH_AT);
  const end = valueAt + content.readUInt32BE(VALUE_LENGTH_AT);
  if (expires <= Date.now() || end > content.length) return undefined;
  if (crc32(content.subarray(EXPIRES_AT, end)) !== content.readUInt32BE(CHECKSUM_AT)) return undefined;
  return { key: content.toString('utf16le', KEY_AT, valueAt), bytes: content.subarray(valueAt, end), expires };
}

export async function writeRecord(path: string, { parts, length, expires }: EncodedRecord): Promise<void> {
  const descriptor = await disk.open(path, 'wx', FILE_MODE);
  try {
    let written = (await disk.writev(descriptor, parts)).bytesWritten;
    // A write that fills the disk is cut short; only the next one says why.
    while (written < length) written += (await disk.write(descriptor, Buffer.concat(parts), written)).bytesWritten;
    await stamp(descriptor, expires);
  } finally {
    await disk.close(descriptor);
  }
}

/** `countsAsUse` is asked about a live record, which then moves to the back of the line for eviction. */
export async function readRecord(path: string, countsAsUse?: () => boolean): Promise<FoundFile | undefined> {
  const descriptor = await disk.open(path, 'r').catch(ifMissing);
  if (descriptor === undefined) return undefined;
  try {
    const content = await readAll(descriptor);
    const record = decodeRecord(content);
    if (record && countsAsUse?.()) await stamp(descriptor, record.expires);
    return { length: content.length, record };
  } finally {
    // Nothing depends on the outcome, and the thread pool takes it before the next open.
    disk.close(descriptor).catch(() => {});
  }
}

async function readAll(descriptor: number): Promise<Buffer> {
  const first = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(FIRST_READ_SIZE);
  try {
    const { bytesRead } = await disk.read(descriptor, first, 0, first.length, 0);
    if (bytesRead < first.length) return Buffer.from(first.subarray(0, bytesRead));
  } finally {
    spareBuffers.push(first);
  }
  const whole = Buffer.allocUnsafe((await disk.fstat(descriptor)).size);
  return whole.subarray(0, (await disk.read(descriptor, whole, 0, whole.length, 0)).bytesRead);
}

/** Sets mtime to the expiry, and thereby ctime to now. A later atime spares the kernel from updating it on reads. */
async function stamp(descriptor: number, expires: number): Promise<void> {
  const seconds = Math.min(expires / 1000, LATEST_FILE_TIME);
  // These are only hints: a disk that refuses them can still be read.
  await disk.futimes(descriptor, seconds + 1, seconds).catch(() => {});
}
