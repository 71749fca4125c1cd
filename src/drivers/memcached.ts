import { requireOptional } from '../optional-package.js';
import type { DriverFactory } from './driver.js';
import { MemcachedDriver } from './memcached/memcached-driver.js';
import type { Memjs } from './memcached/server.js';
import {
  formatAddress,
  invalid,
  loadTls,
  parseAddresses,
  parseOptions,
  textOption,
  tlsOption,
} from './network/settings.js';

const OPTIONS = { username: textOption, password: textOption, tls: tlsOption.optional(), OPT_PREFIX_KEY: textOption };

export const memcachedDriver: DriverFactory = (settings) => {
  const { username, password, tls, OPT_PREFIX_KEY } = parseOptions('memcached', OPTIONS, settings.options);
  const addresses = parseAddresses('memcached', settings.host?.trim() || '127.0.0.1', 11_211);
  if (new Set(addresses.map(formatAddress)).size < addresses.length) {
    throw invalid('memcached', 'host', 'lists a server twice');
  }
  if (!username !== !password)
    throw invalid('memcached', 'options', 'needs both "username" and "password", or neither');
  const target = { addresses, username, password, tls: loadTls('memcached', tls) };
  const prefix = OPT_PREFIX_KEY ? `${OPT_PREFIX_KEY}:` : '';
  return new MemcachedDriver(requireOptional<Memjs>('memjs', 'The memcached driver'), target, prefix);
};
