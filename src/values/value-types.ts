import type { Ttl } from '../config/settings.js';

/** Tells apart the entries of one name. `7` and `'7'` are the same id; an object or a list counts by content. */
export type Id = string | number | bigint | object;

export type IdOption = {
  readonly id?: Id | undefined;
};

export interface ReadOptions extends IdOption {
  /** False shares one deeply frozen value instead of copying it. */
  readonly copy?: boolean | undefined;
}

export type TtlOptions = IdOption & {
  /** Beats the group's `default`, and loses to its exact and pattern rules. */
  readonly ttl?: Ttl | undefined;
};

export interface WriteOptions extends TtlOptions {
  /** Added to those of the rule. */
  readonly tags?: readonly string[] | undefined;
}

export type LoadOptions<Value> = WriteOptions &
  ReadOptions & {
    /** This value's TTL, within that of an exact or pattern rule. 0 keeps it out; undefined leaves the usual TTL. */
    readonly resultTtl?: ((value: Value) => Ttl | undefined) | undefined;
  };

export type CountOptions = WriteOptions & {
  /** Default: 1. */
  readonly by?: number | undefined;
};

/** In a batch, an item's own options beat those of the call. */
export type Named<Options> = string | ({ readonly name: string } & Options);

export type Item = WriteOptions & {
  readonly name: string;
  readonly value: unknown;
};

export type Items = Iterable<Item | readonly [name: string, value: unknown]> | Readonly<Record<string, unknown>>;

export interface ValueMetadata {
  readonly created: Date;
  /** Undefined for "forever". */
  readonly expires: Date | undefined;
  /** The seconds that are left, or Infinity. */
  readonly ttl: number;
  /** In bytes, serialized. */
  readonly size: number;
  readonly tags: string[];
  readonly serializer: string;
}

/** A call that needs what is false here rejects with `UNSUPPORTED`. */
export type ValueCapabilities = {
  /** `add`, `replace` and `setIfUnchanged`. */
  readonly atomic: boolean;
  readonly counters: boolean;
  /** Tags, ids, `metadata` and `clear`. */
  readonly tags: boolean;
  readonly iterate: boolean;
  readonly prune: boolean;
  readonly optimize: boolean;
  readonly space: boolean;
};
