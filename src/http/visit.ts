import type { ServerResponse } from 'node:http';
import type { Rule, Settings } from '../config/settings.js';
import type { AppSettings, ExpressRequest } from './node-request.js';
import { withCdnHeaders } from './policy/cdn.js';
import { downstreamHeaders, downstreamVary, type HeaderList } from './policy/downstream.js';
import { type Fields, fieldText } from './policy/fields.js';
import { type Audience, announcesBody, type PageRequest } from './policy/request.js';

/** A request that is looked up in the cache. */
export interface Visit {
  readonly req: ExpressRequest;
  readonly res: ServerResponse;
  /** Hands it to the app. */
  readonly next: () => void;
  /** Its headers are copied before the app sees them. */
  readonly request: PageRequest;
  readonly settings: Settings;
  readonly rule: Rule;
  readonly audience: Audience;
  /** Without ignored parameters. */
  readonly target: string;
  /** The body's part is added once it has been read. */
  key: string;
  readonly hasBody: boolean;
  /** The key holds something from the `key` option, which no CDN can see. */
  readonly hasOwnKey: boolean;
  /** The app whose `trust proxy` the key follows. */
  readonly app: AppSettings | undefined;
  /** Stands for this arrival at this mount. */
  readonly owner: object;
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

type Visitor = Pick<Visit, 'request' | 'settings' | 'rule' | 'audience' | 'hasOwnKey'>;

/** The same for a miss and for each hit that follows. */
export function cachingHeaders(visit: Visitor, standing: Standing, own: Fields): HeaderList {
  const { request, settings, rule, audience, hasOwnKey } = visit;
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
