import { invalid } from './options.js';

export type Address = { readonly host: string; readonly port: number } | { readonly path: string };

const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d*))?$/i;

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
