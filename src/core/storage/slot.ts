import { promisify } from 'node:util';
import { deflateRaw, inflateRaw } from 'node:zlib';
import type { BackendClock } from '../backend/backend-clock.js';
import type { Entry } from '../entry.js';
import { orForever, type StoredRecord } from './record.js';

const MIN_COMPRESSED_BYTES = 1024;

/** The right to compute a slot's next entry. A write or delete removes it, and with it that right. */
export interface Claim {
  /** Kept when a slow computation is taken over, so that whichever ends first can store. */
  readonly nonce: string;
  /** The id of the store that made it. */
  readonly holder: string;
  readonly epoch: string;
  readonly seq: number;
  /** On the backend's clock. Others wait until then. */
  readonly until: number;
  /** The computation failed, and the origin rests until then. */
  readonly isPause?: boolean;
  /** Its result is not worth waiting for, so until then each caller computes its own. */
  readonly isOpen?: boolean;
}

/** Times are on the backend's clock, and null is for ever. */
export interface StoredEntry {
  readonly id: string;
  readonly group: string;
  readonly name: string;
  readonly key: string;
  readonly scope?: string | undefined;
  readonly tags: readonly string[];
  readonly meta: unknown;
  readonly created: number;
  readonly stale: number | null;
  readonly gone: number | null;
  readonly staleWhileRevalidate: number | null;
  readonly staleIfError: number | null;
  readonly hasOwnTtl: boolean;
  readonly cost: number;
  readonly seq: number;
  /** The id of the token at each of the entry's anchors. */
  readonly tokens: readonly string[];
  /** Present when the body is deflated. */
  readonly inflatedSize?: number | undefined;
}

export interface SlotHead {
  readonly entry?: StoredEntry | undefined;
  readonly claim?: Claim | undefined;
}

/** Records as they were read, by anchor. */
export type Found = ReadonlyMap<string, Buffer | undefined>;

/** What was found under one key. */
export interface Slot {
  readonly anchor: string;
  /** Exactly as read, for the swap that replaces them. */
  readonly bytes: Buffer | undefined;
  readonly record: StoredRecord<SlotHead> | undefined;
  /** Only if it is still valid. It may be stale. */
  readonly entry: Entry | undefined;
  /** Its tokens, among others, which a write then need not read again. */
  readonly found: Found;
}

export interface PackedBody {
  readonly bytes: Buffer;
  readonly inflatedSize?: number;
}

export async function packBody(body: Buffer, compress: boolean): Promise<PackedBody> {
  if (!compress || body.length < MIN_COMPRESSED_BYTES) return { bytes: body };
  const bytes = await promisify(deflateRaw)(body);
  return bytes.length < body.length ? { bytes, inflatedSize: body.length } : { bytes: body };
}

/** Undefined when the bytes do not inflate to the size that was recorded, or that size is over the limit. */
export async function inflateBody(bytes: Buffer, size: number, limit: number): Promise<Buffer | undefined> {
  if (size > limit) return undefined;
  const body = await promisify(inflateRaw)(bytes, { maxOutputLength: size }).catch(() => undefined);
  return body?.length === size ? body : undefined;
}

export function toStored(entry: Entry, tokens: readonly string[], body: PackedBody, clock: BackendClock): StoredEntry {
  const { id, group, name, key, scope, tags, meta, staleWhileRevalidate, staleIfError, hasOwnTtl, cost, seq } = entry;
  return {
    ...{ id, group, name, key, scope, tags, meta, staleWhileRevalidate, staleIfError, hasOwnTtl, cost, seq, tokens },
    created: clock.toStored(entry.created),
    stale: clock.toStored(entry.stale),
    gone: clock.toStored(entry.gone),
    inflatedSize: body.inflatedSize,
  };
}

type Times = Pick<Entry, 'created' | 'stale' | 'gone' | 'staleWhileRevalidate' | 'staleIfError'>;

export function localTimes(stored: StoredEntry, clock: BackendClock): Times {
  return {
    created: clock.toLocal(stored.created),
    stale: clock.toLocal(orForever(stored.stale)),
    gone: clock.toLocal(orForever(stored.gone)),
    staleWhileRevalidate: orForever(stored.staleWhileRevalidate),
    staleIfError: orForever(stored.staleIfError),
  };
}
