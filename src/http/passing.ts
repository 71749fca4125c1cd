import type { ServerResponse } from 'node:http';
import type { Rule, Settings } from '../config/settings.js';
import type { Reason } from '../core/events/reasons.js';
import type { Control } from './control.js';
import type { HeaderList } from './policy/downstream.js';
import type { Fields } from './policy/fields.js';
import { isLoggedIn, type PageRequest } from './policy/request.js';
import { judgeResponse } from './policy/response.js';
import { cachingHeaders } from './visit.js';

/** These keep a response out of our store, and say nothing against a browser's or a CDN's. */
const ONLY_OUR_BUSINESS: ReadonlySet<Reason | undefined> = new Set([undefined, 'head', 'range', 'incomplete']);
/** The app's own code set the request apart, for a reason that no CDN can see. */
const SET_APART: ReadonlySet<Reason | undefined> = new Set(['bypass', 'option-failed']);

export interface Passage {
  readonly request: PageRequest;
  readonly rule: Rule;
  /** Undefined when nothing speaks against caching the request. */
  readonly reason: Reason | undefined;
  readonly hasOwnKey: boolean;
  readonly settings: Settings;
}

/** The caching headers of a response that we do not store. */
export function headersInPassing(
  { request, rule, reason, hasOwnKey, settings }: Passage,
  status: ServerResponse['statusCode'],
  own: Fields,
  control: Pick<Control, 'ttl' | 'tags'> | undefined,
): HeaderList {
  const audience = isLoggedIn(request.headers, settings) ? 'visitor' : 'anybody';
  const now = Date.now();
  const ttl = control?.ttl;
  // A 304 or a 206 must carry the headers that the 200 would have.
  const response = { status: status === 304 || status === 206 ? 200 : status, headers: own };
  const verdict = judgeResponse(response, { rule, audience, ttl, requestedAt: now, now });
  const standing = {
    status,
    ttl: verdict.reason === undefined && ONLY_OUR_BUSINESS.has(reason) ? verdict.lifetime.ttl : 0,
    followsOrigin: rule.origin && ttl === undefined,
    isNegotiated: false,
    servesAuthorized: false,
    tags: [...new Set([...rule.tags, ...(control?.tags ?? [])])],
  };
  return cachingHeaders(
    { request, settings, rule, audience, hasOwnKey: hasOwnKey || SET_APART.has(reason) },
    standing,
    own,
  );
}
