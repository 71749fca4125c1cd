import type { ConnectionOptions } from 'node:tls';
import type { DriverSettings } from '../driver.js';
import { type Address, parseAddress, parseAddresses } from '../network/address.js';
import { connectTimeout, flag, invalid, type Option, parseOptions, text, wholeNumber } from '../network/options.js';
import { tlsOption } from '../network/tls.js';

export interface Credentials {
  readonly username?: string;
  readonly password?: string;
}

export interface RedisTarget extends Credentials {
  /** The server, some nodes of the Cluster, or the Sentinels. */
  readonly addresses: readonly Address[];
  readonly database: number;
  readonly tls: ConnectionOptions | undefined;
  readonly connectTimeout: number | undefined;
  readonly cluster: boolean;
  readonly sentinel: (Credentials & { readonly master: string }) | undefined;
}

interface Host extends Credentials {
  readonly addresses: readonly Address[];
  readonly database?: number;
  readonly secure?: boolean;
}

const masterName: Option<string> = (value, refuse) =>
  typeof value === 'string' ? value : refuse('must be the name of the master, such as "mymaster"');

const OPTIONS = {
  OPT_DATABASE: wholeNumber,
  username: text,
  password: text,
  tls: tlsOption('redis'),
  connect_timeout: connectTimeout,
  cluster: flag,
  sentinel: masterName,
  sentinel_username: text,
  sentinel_password: text,
};

export function parseRedisTarget(settings: DriverSettings): RedisTarget {
  const options = parseOptions('redis', OPTIONS, settings.options);
  const written = settings.host?.trim() || '127.0.0.1';
  const port = options.sentinel ? 26_379 : 6379;
  const host = /^rediss?:\/\//i.test(written)
    ? parseUrl(written, port)
    : { addresses: parseAddresses('redis', written, port) };
  const target: RedisTarget = {
    addresses: host.addresses,
    username: options.username ?? host.username,
    password: options.password ?? host.password,
    database: options.OPT_DATABASE ?? host.database ?? 0,
    tls: options.tls ?? (host.secure ? {} : undefined),
    connectTimeout: options.connect_timeout,
    cluster: options.cluster ?? false,
    sentinel: options.sentinel
      ? { master: options.sentinel, username: options.sentinel_username, password: options.sentinel_password }
      : undefined,
  };
  checkTopology(target);
  return target;
}

function parseUrl(written: string, defaultPort: number): Host {
  const url = URL.canParse(written) ? new URL(written) : undefined;
  const hasOtherParameters = [...(url?.searchParams.keys() ?? [])].some((name) => name !== 'family');
  if (!url || url.hash || hasOtherParameters || !/^(\/\d*)?$/.test(url.pathname)) throw invalidUrl();
  return {
    addresses: [parseAddress('redis', url.host, defaultPort)],
    username: decode(url.username),
    password: decode(url.password),
    database: Number(url.pathname.slice(1)),
    secure: url.protocol === 'rediss:',
  };
}

function decode(part: string): string | undefined {
  try {
    return decodeURIComponent(part) || undefined;
  } catch {
    throw invalidUrl();
  }
}

function invalidUrl(): Error {
  const form = 'redis[s]://[user:password@]host[:port][/database]';
  return invalid('redis', 'host', `is not a URL of the form ${form}. Percent-encode the password`);
}

function checkTopology({ addresses, cluster, sentinel, database }: RedisTarget): void {
  if (cluster && sentinel) throw invalid('redis', 'options', 'cannot have both "cluster" and "sentinel"');
  if (cluster && database !== 0) throw invalid('redis', 'options.OPT_DATABASE', 'must be 0 on a Cluster');
  if (cluster && addresses.some((address) => 'path' in address)) {
    throw invalid('redis', 'host', 'cannot be a Unix socket on a Cluster');
  }
  if (!cluster && !sentinel && addresses.length > 1) {
    throw invalid('redis', 'host', 'lists several servers, which needs the option "cluster" or "sentinel"');
  }
}
