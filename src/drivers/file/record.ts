import { randomFillSync } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { continuedChecksum } from '../../util/bytes.js';

// A record is: "XCF" and the format version, a CRC-32 of all that follows it, the expiry, the lengths of key and value,
// the offset in the file for which it was written, the length of its padding, a random stamp, the key in UTF-16, the
// value, and at most one byte of padding. Only the first record of a file holds the key.
// In format 1 a file is one record, whose head ends after the lengths.
const [FORMAT_1, FORMAT_2] = [0x58434601, 0x58434602];
const [CHECKSUM_AT, EXPIRES_AT, KEY_LENGTH_AT, VALUE_LENGTH_AT, OFFSET_AT, PADDING_AT, STAMP_AT] = [
  4, 8, 16, 20, 24, 28, 29,
];
export const HEAD_SIZE = 36;
/** A record with this in place of its offset is a seal. No record after it counts. */
export const SEAL = 0xfffffffe;
const PADDING = Buffer.alloc(1);

/** Each record's stamp counts up from a random start. It tells apart two records that are otherwise alike. */
let stamp: Buffer | undefined;

export interface Value {
  readonly bytes: Buffer;
  /** Unix milliseconds, or Infinity. */
  readonly expires: number;
  readonly pinned: boolean;
}

/** A value that expired long ago. Appending it removes a key's value. */
export const NOTHING: Value = { bytes: Buffer.alloc(0), expires: 0, pinned: false };

export interface EncodedRecord {
  /** The record's bytes. The first part begins with its head. */
  readonly parts: readonly [Buffer, ...Buffer[]];
  readonly length: number;
  readonly offset: number;
  readonly expires: number;
}

export interface FileRecord {
  readonly offset: number;
  readonly head: Buffer;
  readonly bytes: Buffer;
  readonly expires: number;
}

export interface Contents {
  /** The length of the whole file. */
  readonly length: number;
  readonly key: string | undefined;
  /** The records that count, oldest first. Empty if the file is damaged. */
  readonly records: readonly FileRecord[];
  /** `torn` means that the file ends inside a record. Only an `open` file can be appended to. */
  readonly state: 'open' | 'sealed' | 'torn' | 'damaged';
}

/**
 * Encodes a record for a file of the length `offset`. The padding makes the file's length odd if the value is pinned,
 * and even otherwise, so that eviction can tell without opening the file.
 */
export function encodeRecord(key: string, { bytes, expires, pinned }: Value, offset: number): EncodedRecord {
  const keyLength = offset === 0 ? key.length * 2 : 0;
  const padding = (offset + bytes.length + Number(pinned)) % 2;
  const head = Buffer.allocUnsafe(HEAD_SIZE + keyLength);
  head.writeUInt32BE(FORMAT_2, 0);
  head.writeDoubleBE(expires, EXPIRES_AT);
  head.writeUInt32BE(keyLength, KEY_LENGTH_AT);
  head.writeUInt32BE(bytes.length, VALUE_LENGTH_AT);
  head.writeUInt32BE(offset, OFFSET_AT);
  head.writeUInt8(padding, PADDING_AT);
  head.set(nextStamp(), STAMP_AT);
  if (keyLength > 0) head.write(key, HEAD_SIZE, 'utf16le');
  head.writeUInt32BE(continuedChecksum(crc32(head.subarray(EXPIRES_AT)), bytes), CHECKSUM_AT);
  const length = head.length + bytes.length + padding;
  return { parts: padding ? [head, bytes, PADDING] : [head, bytes], length, offset, expires };
}

/** Decodes `content`, which is a file from the offset `start` on. The result shares its memory. */
export function decodeRecords(content: Buffer, start: number): Contents {
  const length = start + content.length;
  const records: FileRecord[] = [];
  let key: string | undefined;
  for (let at = 0; at < content.length; ) {
    if (at + OFFSET_AT > content.length) return { length, key, records: [], state: 'torn' };
    const format = content.readUInt32BE(at);
    const isOld = format === FORMAT_1;
    const keyAt = at + (isOld ? OFFSET_AT : HEAD_SIZE);
    const valueAt = keyAt + content.readUInt32BE(at + KEY_LENGTH_AT);
    const end = valueAt + content.readUInt32BE(at + VALUE_LENGTH_AT);
    const next = isOld ? end : end + (content[at + PADDING_AT] ?? 0);
    if (!isOld && format !== FORMAT_2) return { length, key, records: [], state: 'damaged' };
    if (next > content.length) return { length, key, records: [], state: 'torn' };
    if (crc32(content.subarray(at + EXPIRES_AT, end)) !== content.readUInt32BE(at + CHECKSUM_AT)) {
      return { length, key, records: [], state: 'damaged' };
    }
    const offset = isOld ? 0 : content.readUInt32BE(at + OFFSET_AT);
    // A record counts only at the offset for which it was written. Anywhere else, its writer has lost a race.
    if (offset === start + at) {
      if (offset === 0) key = content.toString('utf16le', keyAt, valueAt);
      const [head, bytes] = [content.subarray(at, keyAt), content.subarray(valueAt, end)];
      records.push({ offset, head, bytes, expires: content.readDoubleBE(at + EXPIRES_AT) });
    }
    if (isOld || offset === SEAL) return { length, key, records, state: 'sealed' };
    at = next;
  }
  return { length, key, records, state: 'open' };
}

/** The last record, unless it has expired. */
export function liveRecord({ records }: Contents, now: number): FileRecord | undefined {
  const last = records.at(-1);
  return last && last.expires > now ? last : undefined;
}

function nextStamp(): Buffer {
  stamp ??= randomFillSync(Buffer.alloc(HEAD_SIZE - STAMP_AT));
  stamp.writeUInt32BE((stamp.readUInt32BE(0) + 1) >>> 0);
  return stamp;
}
