import type { Driver, DriverFactory, DriverSettings } from './driver.js';
import { dummyDriver } from './dummy/index.js';
import { fileDriver } from './file/index.js';
import { memoryDriver } from './memory/index.js';

function onFirstUse(load: () => Promise<DriverFactory>): DriverFactory {
  return async (settings: DriverSettings): Promise<Driver> => (await load())(settings);
}

export const builtInDrivers: Readonly<Record<string, DriverFactory>> = {
  file: fileDriver,
  memory: memoryDriver,
  dummy: dummyDriver,
  shared: onFirstUse(async () => (await import('./shared/index.js')).sharedDriver),
  redis: onFirstUse(async () => (await import('./redis/index.js')).redisDriver()),
  memcached: onFirstUse(async () => (await import('./memcached/index.js')).memcachedDriver),
  mongodb: onFirstUse(async () => (await import('./mongodb/index.js')).mongodbDriver),
};
