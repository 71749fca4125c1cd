/** Where an entry lives, and what purges can select it by. */
export interface Address {
  readonly group: string;
  /** Shared by all entries that one purge by name drops. */
  readonly name: string;
  /** Tells this entry from every other, in any group. */
  readonly key: string;
  /** Lets a purge narrow itself to some of the entries of a name. A page's scope is its host. */
  readonly scope?: string | undefined;
}

export interface Tagged extends Address {
  readonly tags: readonly string[];
}

/** In milliseconds. */
export interface Lifetime {
  readonly ttl: number;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  /** How much of the TTL is used up already. */
  readonly age?: number;
  /** How long past its TTL the entry is kept, unserved, as the base for a revalidation. */
  readonly keep?: number;
  /** The TTL did not come from the rule, so editing the rule does not shorten it. */
  readonly isOwn?: boolean;
}

/** A result on its way into the cache. */
export interface Draft {
  readonly body: Buffer;
  /** Anything that JSON can hold. */
  readonly meta: unknown;
  readonly tags: readonly string[];
  readonly lifetime: Lifetime;
}

/** Times are Unix milliseconds on this process's clock. */
export interface Entry extends Tagged {
  /** Random, and new with each write. */
  readonly id: string;
  readonly body: Buffer;
  readonly meta: unknown;
  readonly created: number;
  /** A soft purge moves this forward. */
  stale: number;
  readonly gone: number;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  readonly hasOwnTtl: boolean;
  /** How long the computation took. */
  readonly cost: number;

  /** The anchor of the slot that holds it, and those of the tokens that it depends on. */
  readonly slot: string;
  readonly anchors: readonly string[];
  /** The last journal change made before its computation began. */
  readonly seq: number;
  /** The history that vouches for this copy, and the position up to which it was checked. */
  readonly history: object;
  checked: number;
  /** No refresh starts before this time. */
  retryAt: number;
  /** The memory tier's notes. */
  size: number;
  wasRead: boolean;
  bookmark: Bookmark | undefined;
  /** Whatever the reader prepared from the body, to serve the next hit faster. */
  view: unknown;
}

/** Finds an entry in memory without a lookup, and lets go of it when the memory tier does. */
export interface Bookmark {
  readonly key: string;
  entry: Entry | undefined;
}

type EntryParts = Omit<Entry, 'retryAt' | 'size' | 'wasRead' | 'bookmark' | 'view'>;

const NO_TAGS: readonly string[] = [];

/** Builds every entry in one shape, which keeps the hit path monomorphic. What a hit reads comes first, side by side. */
export function createEntry(parts: EntryParts): Entry {
  return {
    history: parts.history,
    checked: parts.checked,
    created: parts.created,
    stale: parts.stale,
    gone: parts.gone,
    hasOwnTtl: parts.hasOwnTtl,
    cost: parts.cost,
    wasRead: false,
    view: undefined,
    body: parts.body,
    tags: parts.tags.length > 0 ? parts.tags : NO_TAGS,
    group: parts.group,
    name: parts.name,
    key: parts.key,
    scope: parts.scope,
    id: parts.id,
    meta: parts.meta,
    staleWhileRevalidate: parts.staleWhileRevalidate,
    staleIfError: parts.staleIfError,
    slot: parts.slot,
    anchors: parts.anchors,
    seq: parts.seq,
    retryAt: 0,
    size: 0,
    bookmark: undefined,
  };
}

export function withTags(address: Address, tags: Iterable<string>): Tagged {
  return { group: address.group, name: address.name, key: address.key, scope: address.scope, tags: [...tags] };
}
