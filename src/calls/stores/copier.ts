import { lruByKeyLength } from '../../util/lru-by-key-length.js';
import { type Fields, namedFieldsOf } from '../../util/objects.js';

// Most values are trees of plain data, and copying one is many times quicker than decoding its bytes again. Most of a
// hit's time is spent waiting for memory, so values of one shape share one copier, which then stays in the CPU cache.

/** Rough memory costs: OBJECT_BYTES for an object and its copier, and MEMBER_BYTES for each of its members. */
const OBJECT_BYTES = 200;
const MEMBER_BYTES = 16;
const SHAPES_BYTES = 100_000;

/** Makes a deep copy of a value. Each copier is built for one shape of value, and works only on that shape. */
export type Copier = (value: unknown) => unknown;

const copyScalar: Copier = (value) => value;
const copyDate: Copier = (date) => new Date((date as Date).getTime());
const copyBuffer: Copier = (bytes) => Buffer.from(bytes as Buffer);
const copyFlatArray: Copier = (items) => (items as unknown[]).slice();
const copyFlatRecord: Copier = (record) => ({ ...(record as Fields) });

const LEAF_COPIERS = [copyDate, copyBuffer, copyFlatArray, copyFlatRecord];

/**
 * Copiers that records of the same shape share, keyed by a description of the shape. A record qualifies if each object
 * in it is a Date, a Buffer, or a flat array or record.
 */
const sharedCopiers = lruByKeyLength<Copier>(SHAPES_BYTES);

/**
 * Builds the copier for a decoded value, and estimates the memory that the two take, not counting strings and binary
 * data. Returns undefined if only a serializer can rebuild the value faithfully, as with instances, cycles, objects
 * that appear twice, and rare types.
 */
export function prepareCopier(value: unknown): { copier: Copier; bytes: number } | undefined {
  const survey = new Survey();
  const copier = survey.copierOf(value);
  return survey.isPlain ? { copier, bytes: survey.bytes } : undefined;
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

class Survey {
  isPlain = true;
  bytes = 0;
  readonly #seen = new Set<object>();

  copierOf(value: unknown): Copier {
    if (!isObject(value) || !this.isPlain) return copyScalar;
    if (this.#seen.has(value)) return this.#giveUp();
    this.#seen.add(value);
    this.bytes += OBJECT_BYTES;
    switch (Object.getPrototypeOf(value)) {
      case Object.prototype:
        return this.#record(value as Fields);
      case Array.prototype:
        return this.#array(value as unknown[]);
      case Date.prototype:
        return copyDate;
      case Buffer.prototype:
        return copyBuffer;
      case Set.prototype:
        return setCopier(this.#array([...(value as Set<unknown>)]));
      case Map.prototype:
        return mapCopier(this.#array([...(value as Map<unknown, unknown>)]));
      default:
        return this.#giveUp();
    }
  }

  #record(record: Fields): Copier {
    const keys = Object.keys(record);
    this.bytes += keys.length * MEMBER_BYTES;
    const nested = keys.filter((key) => isObject(record[key]));
    if (nested.length === 0) return copyFlatRecord;
    return recordCopier(
      nested,
      nested.map((key) => this.copierOf(record[key])),
    );
  }

  #array(items: readonly unknown[]): Copier {
    if (namedFieldsOf(items)) return this.#giveUp();
    this.bytes += items.length * MEMBER_BYTES;
    return items.some(isObject) ? arrayCopier(items.map((item) => this.copierOf(item))) : copyFlatArray;
  }

  #giveUp(): Copier {
    this.isPlain = false;
    return copyScalar;
  }
}

// The copiers below are created outside the Survey class, so that their closures do not keep a survey in memory.

function setCopier(copyMembers: Copier): Copier {
  return (set) => new Set(copyMembers([...(set as Set<unknown>)]) as unknown[]);
}

function mapCopier(copyEntries: Copier): Copier {
  return (map) => new Map(copyEntries([...(map as Map<unknown, unknown>)]) as [unknown, unknown][]);
}

function arrayCopier(copiers: readonly Copier[]): Copier {
  return (items) => copiers.map((copier, index) => copier((items as unknown[])[index]));
}

function recordCopier(keys: readonly string[], copiers: readonly Copier[]): Copier {
  const kinds = copiers.map((copier) => LEAF_COPIERS.indexOf(copier));
  if (kinds.includes(-1)) return newRecordCopier(keys, copiers);
  const shape = JSON.stringify([keys, kinds]);
  const copier = sharedCopiers.get(shape) ?? newRecordCopier(keys, copiers);
  sharedCopiers.set(shape, copier);
  return copier;
}

/** The spread makes each key an own property of the copy, so assigning to it calls no setter, even for "__proto__". */
function newRecordCopier(keys: readonly string[], copiers: readonly Copier[]): Copier {
  // Many records have just one date or list in them. Without the loop, their hits take a tenth less time.
  if (keys.length === 1) return oneKeyCopier(keys[0] as string, copiers[0] as Copier);
  return (record) => {
    const copy = { ...(record as Fields) };
    for (let index = 0; index < keys.length; index++) {
      const key = keys[index] as string;
      copy[key] = (copiers[index] as Copier)(copy[key]);
    }
    return copy;
  };
}

function oneKeyCopier(key: string, copyMember: Copier): Copier {
  return (record) => {
    const copy = { ...(record as Fields) };
    copy[key] = copyMember((record as Fields)[key]);
    return copy;
  };
}
