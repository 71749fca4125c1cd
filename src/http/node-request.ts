import type { IncomingMessage } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { fieldText } from './policy/fields.js';
import type { PageRequest } from './policy/request.js';

/** The part of an Express app that we use. A plain request listener has none of it. */
export interface AppSettings {
  readonly settings?: Readonly<Record<string, unknown>>;
}

export type ExpressRequest = IncomingMessage & {
  originalUrl?: string;
  app?: AppSettings;
  body?: unknown;
};

export function targetOf(req: ExpressRequest): string {
  return req.originalUrl ?? req.url ?? '';
}

/** Reads scheme and host as Express's req.protocol and req.host do, also before the request has entered Express. */
export function describeRequest(req: ExpressRequest, target: string, app: AppSettings | undefined): PageRequest {
  const { headers } = req;
  let scheme = (req.socket as TLSSocket).encrypted ? 'https' : 'http';
  let host = headers.host ?? '';
  const forwardedScheme = headers['x-forwarded-proto'];
  const forwardedHost = headers['x-forwarded-host'];
  if ((forwardedScheme || forwardedHost) && trustsPeer(req, app)) {
    if (forwardedScheme) scheme = firstOf(forwardedScheme);
    if (forwardedHost) host = firstOf(forwardedHost);
  }
  return { method: req.method ?? 'GET', scheme, host: host.toLowerCase(), target, headers };
}

function trustsPeer(req: IncomingMessage, app: AppSettings | undefined): boolean {
  const trust = app?.settings?.['trust proxy fn'];
  return typeof trust === 'function' && Boolean(trust(req.socket.remoteAddress, 0));
}

function firstOf(list: string | string[]): string {
  return (fieldText(list)?.split(',', 1)[0] ?? '').trim();
}
