import type { Settings } from '../../config/settings.js';
import { hasOwnKey, type RequestFacts } from '../facts.js';
import { announcesBody } from '../request/page-request.js';
import type { Doubt } from '../visitor/rules.js';
import { withCdnHeaders } from './cdn.js';
import { downstreamHeaders, type Owner } from './downstream.js';
import { type Fields, fieldText, type HeaderList, withVary } from './fields.js';
import { personalHeaders } from './personal.js';

/** What the caching headers of a response depend on, apart from its request. */
export interface Standing {
  readonly status: number;
  /** For how long others may cache the response, in milliseconds. */
  readonly ttl: number;
  readonly followsOrigin: boolean;
  readonly isNegotiated: boolean;
  readonly servesAuthorized: boolean;
  readonly tags: readonly string[];
  readonly headerTags?: readonly string[] | undefined;
  readonly isStale?: boolean;
  /** The response holds the text of holes, or is a stream into which a hole may still be written. */
  readonly isPersonal?: boolean;
  /** The app's own code has set the request apart, for a reason that no CDN can see. */
  readonly isSetApart?: boolean;
  /** Why a response that the app has just made must not be shared. `secret`: its body may hold a nonce or a token. */
  readonly doubt?: Doubt | 'secret' | undefined;
  /** Request headers that the app has read without naming them in Vary. */
  readonly impliedVary?: readonly string[];
}

/** The headers for browsers and CDNs. A miss and the hits that follow it get the same ones. */
export function cachingHeaders(facts: RequestFacts, standing: Standing, own: Fields): HeaderList {
  const { request, settings, rule } = facts;
  const owner = ownerOf(facts, standing);
  const { status, followsOrigin } = standing;
  const ttl = standing.doubt === 'secret' ? 0 : standing.ttl;
  const headers = standing.isPersonal
    ? personalHeaders(own)
    : downstreamHeaders({ rule, method: request.method, owner, status, ttl, followsOrigin }, own);
  const vary = withVary(own.vary, addedVary(facts, standing));
  if (vary !== undefined) headers.push(['Vary', vary]);
  return withCdnHeaders(headers, request.target, standing, own, settings, rule);
}

function ownerOf(facts: RequestFacts, { doubt, isSetApart, servesAuthorized }: Standing): Owner {
  const { request, earlier } = facts;
  const { audience, keyedCookies, unknownCookies } = facts.visitor;
  if (doubt !== undefined && doubt !== 'logged-in' && audience !== 'visitor') return 'unknown';
  if (doubt !== undefined || audience === 'visitor' || audience === 'nobody') return 'logged-in';
  // A CDN keys a GET on its URL alone, and not all CDNs follow Vary.
  const isHiddenFromCdn =
    isSetApart ||
    hasOwnKey(facts) ||
    keyedCookies.length > 0 ||
    (earlier.language !== undefined && unknownCookies.length > 0) ||
    (request.method !== 'POST' && announcesBody(request.headers));
  return isHiddenFromCdn || (audience === 'authorized' && !servesAuthorized) ? 'some' : 'all';
}

function addedVary(
  { rule, visitor, earlier }: RequestFacts,
  { ttl, isNegotiated, impliedVary = [] }: Standing,
): string[] {
  // Without these, a browser would show a private page to the next person who logs in on it.
  const isForOneVisitor = visitor.audience === 'visitor' && ttl > 0;
  const names = impliedVary.concat(rule.vary);
  if (isNegotiated) names.push('Accept-Encoding');
  if (earlier.language !== undefined) names.push('Accept-Language');
  if (rule.cookies.length > 0) names.push('Cookie');
  if (isForOneVisitor) names.push('Cookie', 'Authorization', ...visitor.credentialHeaders);
  return names;
}

/** In a trial, browsers and CDNs must behave as they did without us. So only the status and a CDN's tags go out. */
export function headersInTrial(ours: HeaderList, { cdn }: Settings): HeaderList {
  return ours.filter(([name]) => name === 'Cache-Status' || cdn.tagHeaders.includes(name));
}

/** Our Cache-Status goes last, because the list runs from the origin to the client (RFC 9211 section 2). */
export function statusHeader(status: string, own: Fields, settings: Settings): HeaderList {
  if (!settings.statusHeader) return [];
  const earlier = fieldText(own['cache-status']);
  return [['Cache-Status', earlier ? `${earlier}, ${status}` : status]];
}
