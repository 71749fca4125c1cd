export const DRIVERS = ['file', 'memory', 'redis', 'memcached', 'mongodb', 'shared', 'dummy'];

export const DRIVER_ALIASES: ReadonlyMap<string, string> = new Map([
  ['memcache', 'memcached'],
  ['apc', 'shared'],
  ['apcu', 'shared'],
  ['xcache', 'shared'],
  ['wincache', 'shared'],
  ['dba', 'shared'],
]);

export const SERIALIZERS = ['v8', 'msgpack', 'json', 'php', 'igbinary', 'pickle', 'wddx', 'code'];

/** The names that a config may use. The app's own come first, so that they can replace a built-in one. */
export interface KnownNames {
  readonly drivers: readonly string[];
  readonly serializers: readonly string[];
  readonly ownDrivers: readonly string[];
}

export function knownNames(ownDrivers: readonly string[] = [], ownSerializers: readonly string[] = []): KnownNames {
  return {
    drivers: [...ownDrivers, ...DRIVERS, ...DRIVER_ALIASES.keys()],
    serializers: [...ownSerializers, ...SERIALIZERS],
    ownDrivers,
  };
}
