import { setTimeout as sleep } from 'node:timers/promises';
import type { Entry, Tagged } from '../entry.js';
import { holderAnchor, tokenAnchors } from '../keys.js';
import type { Claim, Slot } from '../storage/slot.js';
import type { Store } from '../storage/store.js';
import { Ticket } from '../storage/ticket.js';
import { isUsableOnError } from './freshness.js';
import type { ReadRequest, Served } from './read-request.js';
import { rememberedFor } from './serving.js';

/** How many computations of others a caller waits for before it runs its own. */
export const MAX_TURNS = 3;
const FIRST_POLL = 5;
const LONGEST_POLL = 50;
/** A stale copy asks the backend this often whether another process has finished refreshing it. */
const RECHECK_EVERY = 100;

export type Claiming =
  | { readonly kind: 'found'; readonly store: Store; readonly entry: Entry; readonly standsIn?: Served['reason'] }
  | { readonly kind: 'claimed'; readonly ticket: Ticket; readonly hasWaited?: boolean }
  | { readonly kind: 'taken' | 'open' };

export interface ClaimOptions {
  readonly lockTimeout: number;
  /** Whether a stored entry ends the search. */
  readonly suffices: (entry: Entry) => boolean;
  /** False gives up as soon as another process turns out to hold the claim. */
  readonly waits: boolean;
}

/** Reads a key from the backend until it holds a good entry, or this process has the right to compute one. */
export async function findOrClaim(store: Store, request: ReadRequest, options: ClaimOptions): Promise<Claiming> {
  const { admission } = store;
  const began = performance.now();
  const attempt = (): Promise<Claiming | number> => tryOnce(store, request, options, performance.now() - began);
  let hasWaited = false;
  for (let poll = FIRST_POLL; performance.now() - began < MAX_TURNS * options.lockTimeout; poll *= 1.5) {
    const outcome = await (request.force ? admission.inTurn(attempt) : admission.unlessBusy(attempt));
    if (typeof outcome !== 'number')
      return hasWaited && outcome.kind === 'claimed' ? { ...outcome, hasWaited } : outcome;
    hasWaited ||= outcome > 0;
    if (outcome > 0) await sleep(Math.min(poll, LONGEST_POLL, outcome));
  }
  return { kind: 'taken' };
}

/** A number is the time for which another process may still hold the slot. */
async function tryOnce(
  store: Store,
  request: ReadRequest,
  { lockTimeout, suffices, waits }: ClaimOptions,
  waited: number,
): Promise<Claiming | number> {
  const { policy, force } = request;
  const [slot] = (await store.load([request])) as [Slot];
  const { entry } = slot;
  const claim = force ? undefined : standingClaim(store, slot, request);
  const now = Date.now();
  const heldFor = claim ? store.clock.toLocal(claim.until) - now : 0;
  if (entry && heldFor > 0 && claim?.isPause) entry.retryAt = now + Math.min(heldFor, policy.originPause);
  if (entry && (force ? request.accepts?.(entry) === false : suffices(entry))) return { kind: 'found', store, entry };
  if (heldFor > 0 && !waits) {
    if (entry) entry.retryAt = Math.max(entry.retryAt, now + RECHECK_EVERY);
    return { kind: 'taken' };
  }
  if (waits && request.isUnlikelyToStore) {
    const ticket = new Ticket(store, request, entry ?? rememberedFor(store, request));
    if (heldFor <= 0) ticket.claimAtCommit(slot, lockTimeout, claim?.nonce);
    return { kind: 'claimed', ticket };
  }
  if (heldFor > 0 && claim?.isOpen) return { kind: 'open' };
  if (heldFor > 0 && !claim?.isPause) {
    if (!entry || waited <= policy.originTimeout || !isUsableOnError(entry, policy, now)) return heldFor;
    entry.retryAt = now + Math.min(heldFor, policy.originPause);
    return { kind: 'found', store, entry, standsIn: 'origin-timeout' };
  }
  // The last good copy may be one that only this process kept, or that the backend has evicted.
  const ticket = new Ticket(store, request, entry ?? rememberedFor(store, request));
  return (await ticket.claim(slot, lockTimeout, claim?.nonce)) ? { kind: 'claimed', ticket } : 0;
}

/** The claim that others must still respect: its holder has not given up, and no purge has outdated its computation. */
function standingClaim(store: Store, slot: Slot, subject: Tagged): Claim | undefined {
  const claim = slot.record?.head.claim;
  if (claim?.epoch !== store.journal.epoch) return undefined;
  const anchors = [...tokenAnchors(subject), holderAnchor(claim.holder)];
  return store.history.purgesOf({ ...subject, seq: claim.seq, anchors }, 0).length === 0 ? claim : undefined;
}
