import type { Rule, Settings } from '../../config/settings.js';
import { withCdnHeaders } from './cdn.js';
import { downstreamHeaders, downstreamVary, type HeaderList } from './downstream.js';
import { type Fields, fieldText } from './fields.js';
import { type Audience, announcesBody, type PageRequest } from './request.js';

/** What the headers of a response depend on, of its request. */
export interface RequestFacts {
  readonly request: PageRequest;
  readonly settings: Settings;
  readonly rule: Rule;
  readonly audience: Audience;
  readonly hasOwnKey: boolean;
}

export interface Standing {
  readonly status: number;
  /** For how long others may cache the response, in milliseconds. */
  readonly ttl: number;
  readonly followsOrigin: boolean;
  readonly isNegotiated: boolean;
  readonly servesAuthorized: boolean;
  readonly tags: readonly string[];
  readonly isStale?: boolean;
}

/** The same for a miss and for each hit that follows. */
export function cachingHeaders(facts: RequestFacts, standing: Standing, own: Fields): HeaderList {
  const { request, settings, rule, audience, hasOwnKey } = facts;
  // A CDN keys a GET on its URL alone.
  const isSetApart = hasOwnKey || (request.method !== 'POST' && announcesBody(request.headers));
  const isPersonal = isSetApart || audience === 'visitor' || (audience === 'authorized' && !standing.servesAuthorized);
  const headers = downstreamHeaders({ ...standing, rule, method: request.method, isPersonal }, own);
  const vary = downstreamVary(own, rule, standing.isNegotiated, audience === 'visitor' && standing.ttl > 0);
  if (vary !== undefined) headers.push(['Vary', vary]);
  return withCdnHeaders(headers, { ...standing, target: request.target }, own, settings);
}

export function statusHeader(status: string, own: Fields, settings: Settings): HeaderList {
  return settings.statusHeader ? [['Cache-Status', afterEarlierStatus(status, fieldText(own['cache-status']))]] : [];
}

/** Ours goes last: the list runs from the origin to the client (RFC 9211 section 2). */
export function afterEarlierStatus(status: string, earlier: string | undefined): string {
  return earlier ? `${earlier}, ${status}` : status;
}
