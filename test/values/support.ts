import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect } from 'vitest';
import { openCache, tempFolder } from '../support/cache.js';
import { BACKENDS, hasBackend, startBackend } from '../support/servers/index.js';

let namespaces = 0;

/** `place()` gives the config of an empty namespace on the driver. */
export function describeDrivers(drivers, suite) {
  for (const driver of drivers) {
    const isServer = BACKENDS.includes(driver);
    describe.skipIf(isServer && !hasBackend(driver, 'values'))(driver, () => {
      let server;
      beforeAll(async () => {
        if (isServer) server = await startBackend(driver);
      });
      afterAll(() => server?.stop());
      const host = () => server?.entry ?? (driver === 'memory' ? {} : { path: tempFolder() });
      suite(driver, () => ({
        cache_driver: driver,
        cache_namespace: `n${++namespaces}`,
        cache_hosts: { [driver]: host() },
      }));
    });
  }
}

/** A cache on a config file. `edit` resolves once the cache has reloaded it. */
export function openLive(config) {
  const file = join(tempFolder(), 'xcacheconf.json');
  const write = (content) => {
    writeFileSync(`${file}.new`, JSON.stringify(content));
    renameSync(`${file}.new`, file);
  };
  write(config);
  const cache = openCache(file);
  const edit = (content) =>
    new Promise((resolve) => {
      cache.on('reload', resolve);
      write(content);
    });
  return { cache, edit };
}

export function listen(cache, event) {
  const events = [];
  cache.on(event, (heard) => events.push(heard));
  return events;
}

export const coded = (code, text = '') => ({ name: 'XCacheError', code, message: expect.stringContaining(text) });
