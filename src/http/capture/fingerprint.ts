import { crc32 } from 'node:zlib';
import type { Entry } from '../../core/entry.js';
import type { Fingerprint } from '../../core/read/read-request.js';
import { fieldsOf, pageOf } from '../page.js';
import { fieldText } from '../policy/fields.js';

const GZIP_TRAILER = 8;

/** Its status, where it redirects to, and its body. Other headers hold dates and request ids. */
export function fingerprintOf(entry: Entry): Fingerprint {
  const { body } = entry;
  const { status, edits } = pageOf(entry);
  const { location, 'content-encoding': written } = fieldsOf(edits);
  const encoding = fieldText(written)?.toLowerCase() ?? 'identity';
  // gzip ends in the CRC-32 of the plain bytes (RFC 1952 section 2.3.1), so it compares with those.
  const isGzip = encoding === 'gzip' && body.length >= GZIP_TRAILER;
  const ofBody = isGzip ? body.readUInt32LE(body.length - GZIP_TRAILER) : crc32(body);
  return { encoding: isGzip ? 'identity' : encoding, checksum: crc32(`${status} ${location}`, ofBody) };
}
