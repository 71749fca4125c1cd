import { setTimeout as sleep } from 'node:timers/promises';
import type { Entry } from './entry.js';
import { isUsableOnError } from './freshness.js';
import type { ReadRequest } from './read-request.js';
import type { Slot } from './slot.js';
import type { Store } from './store.js';
import { standingClaim, Ticket } from './ticket.js';

/** How many computations of others a caller waits for before it runs its own. */
export const MAX_TURNS = 3;
const FIRST_POLL = 5;
const LONGEST_POLL = 50;
/** A stale copy asks the backend this often whether another process has finished refreshing it. */
const RECHECK_EVERY = 100;

export type Claiming =
  | { readonly kind: 'found'; readonly store: Store; readonly entry: Entry }
  | { readonly kind: 'claimed'; readonly ticket: Ticket; readonly previous: Entry | undefined }
  | { readonly kind: 'taken' };

export interface ClaimOptions {
  readonly lockTimeout: number;
  /** Whether a stored entry ends the search. */
  readonly suffices: (entry: Entry) => boolean;
  /** False gives up as soon as another process turns out to hold the claim. */
  readonly waits: boolean;
}

/** Reads a key from the backend until it holds a good entry, or this process has the right to compute one. */
export async function findOrClaim(store: Store, request: ReadRequest, options: ClaimOptions): Promise<Claiming> {
  const { lockTimeout, suffices, waits } = options;
  const { policy } = request;
  const began = performance.now();
  for (let poll = FIRST_POLL; performance.now() - began < MAX_TURNS * lockTimeout; poll *= 1.5) {
    const [slot] = (await store.load([request])) as [Slot];
    const { entry } = slot;
    const claim = request.force ? undefined : standingClaim(store, slot, request);
    const now = Date.now();
    const heldFor = claim ? store.clock.toLocal(claim.until) - now : 0;
    const canStandIn = entry !== undefined && isUsableOnError(entry, policy, now);
    if (entry && heldFor > 0) {
      const isOverdue = canStandIn && performance.now() - began > policy.originTimeout;
      if (claim?.isPause || isOverdue) entry.retryAt = now + Math.min(heldFor, policy.originPause);
    }
    if (entry && (request.force ? request.accepts?.(entry) === false : suffices(entry)))
      return { kind: 'found', store, entry };
    if (heldFor > 0 && !waits) {
      if (entry) entry.retryAt = Math.max(entry.retryAt, now + RECHECK_EVERY);
      return { kind: 'taken' };
    }
    if (heldFor > 0 && !claim?.isPause) {
      await sleep(Math.min(poll, LONGEST_POLL, heldFor));
      continue;
    }
    const ticket = new Ticket(store, request);
    if (await ticket.claim(slot, lockTimeout, claim?.nonce)) return { kind: 'claimed', ticket, previous: entry };
  }
  return { kind: 'taken' };
}
