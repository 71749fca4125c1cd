import type { Reason } from '../../core/reasons.js';
import type { RequestFacts } from '../facts.js';
import { whyNotShared } from '../visitor/rules.js';
import { cachingHeaders } from './caching-headers.js';
import { type Fields, type HeaderList, tokensOf } from './fields.js';
import { judgeResponse } from './storable.js';

/** These reasons keep a response out of our store, but a browser or a CDN may still cache it. */
const ONLY_OUR_BUSINESS: ReadonlySet<Reason | undefined> = new Set([
  undefined,
  'head',
  'range',
  'precondition',
  'incomplete',
]);

export interface PassingResponse {
  /** Undefined when nothing speaks against caching it, as under `headers()`. */
  readonly reason: Reason | undefined;
  readonly status: number;
  readonly own: Fields;
  /** From `control()`. */
  readonly ttl?: number | undefined;
  readonly tags?: Iterable<string>;
  /** A hole's text, or a CSRF token, may stand in its body. */
  readonly mayHoldText?: boolean;
  /** It is HTML that a hole may still be written into. */
  readonly isPersonal?: boolean;
  readonly impliedVary?: readonly string[] | undefined;
}

/** Whether a response that passes for this reason can still go out as `public`. */
export function mayPassAsPublic(reason: Reason | undefined): boolean {
  return ONLY_OUR_BUSINESS.has(reason);
}

/** The caching headers of a response that we do not store. */
export function headersInPassing(facts: RequestFacts, response: PassingResponse): HeaderList {
  const { rule } = facts;
  const { reason, status, own, ttl, tags, isPersonal, impliedVary } = response;
  const standing = {
    status,
    ttl: mayPassAsPublic(reason) && !response.mayHoldText ? lifetimeOf(facts, response) : 0,
    followsOrigin: rule.origin && ttl === undefined,
    isNegotiated: false,
    servesAuthorized: false,
    isPersonal,
    isSetApart: reason === 'bypass' || reason === 'option-failed',
    doubt: whyNotShared(facts.visitor, tokensOf(own.vary)),
    impliedVary,
    tags: tags ? [...new Set([...rule.tags, ...tags])] : rule.tags,
  };
  return cachingHeaders(facts, standing, own);
}

function lifetimeOf({ request, rule, settings, visitor }: RequestFacts, { status, own, ttl }: PassingResponse): number {
  const now = Date.now();
  // A 304 or a 206 must carry the headers that the 200 would have.
  const response = { status: status === 304 || status === 206 ? 200 : status, headers: own };
  const verdict = judgeResponse(response, { rule, settings, request, visitor, ttl, requestedAt: now, now });
  return verdict.reason === undefined ? verdict.lifetime.ttl : 0;
}
