import type { Rule } from '../../config/settings.js';
import type { Reason } from '../../core/events/reasons.js';
import { type Fields, fieldText, parseDirectives, withVary } from './fields.js';

// What we tell browsers and CDNs.

const LONGEST_MAX_AGE = 31_536_000;
const NOT_CACHED = 'no-cache, must-revalidate';
const PERSONAL_NOT_CACHED = 'private, no-cache, must-revalidate';

export type HeaderList = (readonly [name: string, value: string])[];

export interface Advice {
  readonly rule: Rule;
  readonly method: string;
  readonly status: number;
  /** For how long it may be cached, in milliseconds. 0 when it may not. */
  readonly ttl: number;
  /** It belongs to one visitor, or differs by something that a CDN cannot see. */
  readonly isPersonal: boolean;
  /** The response's own headers speak for it. */
  readonly followsOrigin: boolean;
}

/** The headers to set, given those that the app has set. */
export function downstreamHeaders(advice: Advice, own: Fields): HeaderList {
  const { rule, ttl, method } = advice;
  const isPersonal = advice.isPersonal || own['set-cookie'] !== undefined;
  const ownControl = fieldText(own['cache-control']);
  const headers: HeaderList = [];
  if (ownControl === undefined && (!advice.followsOrigin || isPersonal)) {
    const isCacheable = ttl > 0 && !advice.followsOrigin && method !== 'POST' && own['set-cookie'] === undefined;
    if (!isCacheable) headers.push(['Cache-Control', isPersonal && rule.ttl > 0 ? PERSONAL_NOT_CACHED : NOT_CACHED]);
    else if (isPersonal) headers.push(['Cache-Control', `private, max-age=${seconds(rule.browserTtl ?? ttl)}`]);
    else headers.push(...sharedHeaders(advice, own));
  } else if (ownControl !== undefined && isPersonal && rule.ttl > 0 && !advice.followsOrigin) {
    // res.sendFile() and express.static() say "public" by themselves, whoever asks.
    if (parseDirectives(ownControl).has('public')) headers.push(['Cache-Control', madePrivate(ownControl)]);
  }
  return headers;
}

function sharedHeaders({ rule, ttl, status }: Advice, own: Fields): HeaderList {
  const { browserTtl, cdnTtl, staleWhileRevalidate, staleIfError } = rule;
  const windows = [
    ...(staleWhileRevalidate > 0 ? [`stale-while-revalidate=${seconds(staleWhileRevalidate)}`] : []),
    ...(staleIfError > 0 ? [`stale-if-error=${seconds(staleIfError)}`] : []),
  ];
  const control = [...(status < 400 ? ['public'] : []), `max-age=${seconds(browserTtl ?? ttl)}`];
  if (browserTtl === undefined && cdnTtl === undefined) return [['Cache-Control', [...control, ...windows].join(', ')]];
  const shared = seconds(cdnTtl ?? ttl);
  const headers: HeaderList = [['Cache-Control', [...control, `s-maxage=${shared}`, ...windows].join(', ')]];
  if (own['cdn-cache-control'] === undefined) {
    headers.push(['CDN-Cache-Control', [`max-age=${shared}`, ...windows].join(', ')]);
  }
  return headers;
}

export function madePrivate(control: string): string {
  const others = control.split(',').filter((directive) => !/^\s*(public|private|s-maxage=.*)\s*$/i.test(directive));
  return ['private', ...others.map((directive) => directive.trim())].join(', ');
}

function seconds(milliseconds: number): number {
  return Math.min(Math.floor(milliseconds / 1000), LONGEST_MAX_AGE);
}

/** The Vary value, once the rule and the cache have added theirs. */
export function downstreamVary(
  own: Fields,
  rule: Rule,
  isNegotiated: boolean,
  isVisitors: boolean,
): string | undefined {
  // Without Cookie, a browser would show a private page to the next person who logs in on it.
  const added = [
    ...rule.vary,
    ...(isNegotiated ? ['Accept-Encoding'] : []),
    ...(isVisitors ? ['Cookie', 'Authorization'] : []),
  ];
  return withVary(own.vary, added);
}

// Cache-Status, RFC 9211.

export function hitStatus(secondsLeft: number, reason: Reason | undefined): string {
  const ttl = Number.isFinite(secondsLeft) ? `; ttl=${secondsLeft}` : '';
  return `xcache; hit${ttl}${reason ? `; detail=${reason}` : ''}`;
}

export type Forward = 'uri-miss' | 'vary-miss' | 'stale' | 'request';

export function missStatus(forward: Forward, refusal: Reason | undefined): string {
  return `xcache; fwd=${forward}; ${refusal ? `detail=${refusal}` : 'stored'}`;
}

export const COLLAPSED_STATUS = 'xcache; fwd=uri-miss; collapsed';

export function passStatus(reason: Reason): string {
  return `xcache; fwd=${reason === 'method' ? 'method' : 'bypass'}; detail=${reason}`;
}
