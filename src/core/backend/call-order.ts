import { UnderWayByKey } from '../../under-way.js';
import type { Purgeable } from '../entry.js';
import { type Change, isPurge, type Purge, reaches } from '../invalidation/change.js';
import { targetsOf } from '../invalidation/targets.js';

/** What the calls for one key have come to, by their numbers. */
interface KeyCalls {
  readonly key: string;
  writesUnderWay: number;
  deleted: number;
  sent: number;
  sentTo: object | undefined;
}

/** It knows only the later ones, so nothing keeps those that no write is older than. */
interface PurgeCall {
  readonly purges: readonly Purge[];
  next: PurgeCall | undefined;
}

export interface WriteCall {
  readonly number: number;
  readonly ofKey: KeyCalls;
  readonly purgeBefore: PurgeCall;
}

/**
 * The order of this process's calls. A write can be sent late: after a connection is made, again on the fallback, or
 * again after another process's purge. It must not undo a call that was made after it.
 */
export class CallOrder {
  readonly #keys = new UnderWayByKey<KeyCalls>();
  #lastPurge: PurgeCall = { purges: [], next: undefined };
  #calls = 0;

  beginWrite(key: string): WriteCall {
    const ofKey = this.#keys.get(key) ?? { key, writesUnderWay: 0, deleted: 0, sent: 0, sentTo: undefined };
    if (ofKey.writesUnderWay++ === 0) this.#keys.set(key, ofKey);
    return { number: ++this.#calls, ofKey, purgeBefore: this.#lastPurge };
  }

  endWrite({ ofKey }: WriteCall): void {
    if (--ofKey.writesUnderWay === 0) this.#keys.delete(ofKey.key, ofKey);
  }

  note(changes: readonly Change[]): void {
    for (const change of changes) {
      const ofKey = change.kind === 'delete' ? this.#keys.get(change.key) : undefined;
      if (ofKey) ofKey.deleted = ++this.#calls;
    }
    const purges = changes.filter(isPurge);
    if (purges.length === 0) return;
    this.#lastPurge.next = { purges, next: undefined };
    this.#lastPurge = this.#lastPurge.next;
  }
}

/** What a write that is sent to `store` now must do. One that was deleted or purged since still removes the old entry. */
export function takeTurn(call: WriteCall, entry: Purgeable, store: object): 'set' | 'delete' | undefined {
  const { number, ofKey } = call;
  if (ofKey.sentTo === store && ofKey.sent > number) return undefined;
  ofKey.sent = number;
  ofKey.sentTo = store;
  return ofKey.deleted > number || isPurgedSince(call, entry) ? 'delete' : 'set';
}

function isPurgedSince({ purgeBefore }: WriteCall, entry: Purgeable): boolean {
  const isReachedBy = (purge: Purge): boolean =>
    targetsOf(entry).includes(purge.target) && reaches({ purge, seq: Number.POSITIVE_INFINITY }, entry);
  for (let later = purgeBefore.next; later; later = later.next) if (later.purges.some(isReachedBy)) return true;
  return false;
}
