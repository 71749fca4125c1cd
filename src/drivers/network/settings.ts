import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import { z } from 'zod';
import { messageOf, XCacheError } from '../../errors.js';

export type Address = { readonly host: string; readonly port: number } | { readonly path: string };

/** OPT_PREFIX is applied by the cache. The rest tuned PHP's extensions and have no meaning here. */
const NOT_FOR_DRIVERS = /^OPT_(PREFIX$|SERIALIZER|SCAN|DISTRIBUTION)/;
const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d*))?$/i;

// Values that come from ${VAR} are text, and empty when the variable is.
export const textOption = z
  .string({ error: 'must be text' })
  .optional()
  .transform((text) => text || undefined);
export const flagOption = z.union([z.boolean(), z.stringbool()], { error: 'must be true or false' });
export const tlsOption = z.union(
  [
    flagOption,
    z.strictObject({
      ca: textOption,
      cert: textOption,
      key: textOption,
      servername: textOption,
      verify: flagOption.optional(),
    }),
  ],
  { error: 'must be true, false, or an object with any of ca, cert, key, servername and verify' },
);

/** Never quote a value in `problem`: it may hold a password. */
export function invalid(driver: string, field: string, problem: string): XCacheError {
  return new XCacheError('CONFIG_INVALID', `cache_hosts.${driver}.${field} ${problem}`);
}

export function parseOptions<Shape extends z.ZodRawShape>(
  driver: string,
  shape: Shape,
  options: Readonly<Record<string, unknown>>,
): z.output<z.ZodObject<Shape>> {
  const unknown = Object.keys(options).find((name) => !Object.hasOwn(shape, name) && !NOT_FOR_DRIVERS.test(name));
  if (unknown !== undefined) {
    const known = ['OPT_PREFIX', ...Object.keys(shape)].join(', ');
    throw invalid(driver, `options.${unknown}`, `is not an option. The options are: ${known}`);
  }
  const result = z.object(shape).safeParse(options);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw invalid(driver, `options.${issue?.path.join('.')}`, issue?.message ?? 'is not valid');
}

/** Reads "host", "host:port", "[::1]:port" or the path of a Unix socket. */
export function parseAddress(driver: string, text: string, defaultPort: number): Address {
  const path = /^(?:unix:(?:\/\/)?)?(\/[^@]*?)(?::0?)?$/.exec(text)?.[1];
  if (path) return { path };
  const [, ipv6, name, digits] = HOST_AND_PORT.exec(text) ?? [];
  const host = ipv6 ?? name;
  if (!host) throw invalid(driver, 'host', 'has an address that is not "host:port", "[ipv6]:port" or "/a/socket"');
  const port = digits ? Number(digits) : defaultPort;
  if (port < 1 || port > 65_535) throw invalid(driver, 'host', 'has a port outside 1 to 65535');
  return { host, port };
}

export function parseAddresses(driver: string, list: string, defaultPort: number): Address[] {
  return list.split(',').map((text) => parseAddress(driver, text.trim(), defaultPort));
}

export function formatAddress(address: Address): string {
  if ('path' in address) return address.path;
  return address.host.includes(':') ? `[${address.host}]:${address.port}` : `${address.host}:${address.port}`;
}

export function loadTls(driver: string, option: z.output<typeof tlsOption> | undefined): ConnectionOptions | undefined {
  if (!option) return undefined;
  if (option === true) return {};
  const pem = (name: 'ca' | 'cert' | 'key'): string | undefined => {
    const value = option[name];
    if (value === undefined || value.includes('-----BEGIN')) return value;
    try {
      return readFileSync(value, 'utf8');
    } catch (error) {
      const reason = (error as NodeJS.ErrnoException).code;
      throw invalid(driver, `options.tls.${name}`, `is neither PEM text nor a readable file (${reason})`);
    }
  };
  const certificates = { ca: pem('ca'), cert: pem('cert'), key: pem('key') };
  try {
    createSecureContext(certificates);
  } catch (error) {
    throw invalid(driver, 'options.tls', `cannot be used: ${messageOf(error)}`);
  }
  return { ...certificates, servername: option.servername, rejectUnauthorized: option.verify ?? true };
}

/** Hosted servers pick their certificate by SNI, which Node sends only when told to. */
export function tlsFor(address: Address, tls: ConnectionOptions | undefined): ConnectionOptions | undefined {
  if (!tls || tls.servername || 'path' in address || isIP(address.host)) return tls;
  return { ...tls, servername: address.host };
}
