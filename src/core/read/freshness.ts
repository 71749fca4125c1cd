import type { Entry } from '../entry.js';

/** What the config says now, in milliseconds. It can shorten the life of a stored entry, never lengthen it. */
export interface Policy {
  /** Of the rule, as decisions carry it. */
  readonly label?: string | undefined;
  readonly ttl: number;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  readonly refreshAhead: number;
  readonly originTimeout: number;
  readonly originPause: number;
  readonly jitter?: number | undefined;
  /** Also shortens entries that were stored with a TTL of their own. */
  readonly isBinding?: boolean;
}

export function freshUntil(entry: Entry, policy: Policy): number {
  return keepsOwnTtl(entry, policy) ? entry.stale : Math.min(entry.stale, entry.created + policy.ttl);
}

/** Fresh, and not so close to expiry that a hit should refresh it. */
export function needsNoRefresh(entry: Entry, policy: Policy, now: number): boolean {
  const until = freshUntil(entry, policy);
  if (policy.refreshAhead === 0) return now < until;
  // At most half the TTL, or a busy entry would refresh without a break.
  return now < until - Math.min(policy.refreshAhead, (until - entry.created) / 2);
}

export function isUsableWhileRevalidating(entry: Entry, policy: Policy, now: number): boolean {
  return isWithin('staleWhileRevalidate', entry, policy, now);
}

export function isUsableOnError(entry: Entry, policy: Policy, now: number): boolean {
  return isWithin('staleIfError', entry, policy, now);
}

function isWithin(window: 'staleWhileRevalidate' | 'staleIfError', entry: Entry, policy: Policy, now: number): boolean {
  const length = keepsOwnTtl(entry, policy) ? entry[window] : Math.min(entry[window], policy[window]);
  return length > 0 && now < freshUntil(entry, policy) + length;
}

function keepsOwnTtl(entry: Entry, policy: Policy): boolean {
  return entry.hasOwnTtl && policy.isBinding !== true;
}
