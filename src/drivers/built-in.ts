import type { Driver, DriverFactory, DriverSettings } from './driver.js';
import { dummyDriver } from './dummy.js';
import { fileDriver } from './file.js';
import { memoryDriver } from './memory.js';

function onFirstUse(load: () => Promise<DriverFactory>): DriverFactory {
  return async (settings: DriverSettings): Promise<Driver> => (await load())(settings);
}

export const builtInDrivers: Readonly<Record<string, DriverFactory>> = {
  file: fileDriver,
  memory: memoryDriver,
  dummy: dummyDriver,
  shared: onFirstUse(async () => (await import('./shared.js')).sharedDriver),
  redis: onFirstUse(async () => (await import('./redis/index.js')).redisDriver()),
  memcached: onFirstUse(async () => (await import('./memcached/index.js')).memcachedDriver),
  mongodb: onFirstUse(async () => (await import('./mongodb/index.js')).mongodbDriver),
};
