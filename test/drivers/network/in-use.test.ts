import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { eventually, openCache } from '../../support/cache.js';
import { hasBackend, startMemcached, startMongo, startRedis, startRelay } from '../../support/servers/index.js';
import { forTest } from './support.js';

// Whole caches on servers that are far, full or restricted.

async function cacheOn(driver, { entry }) {
  const cache = openCache({ cache_driver: driver, cache_hosts: { [driver]: entry }, cache_values: { default: 600 } });
  const states = [];
  cache.on('backend', ({ state }) => states.push(state));
  await cache.ready();
  return Object.assign(cache, { states, state: () => cache.stats().backends[0].state });
}

describe.skipIf(!hasBackend('redis', 'the tests of a cache on Redis'))('Redis', () => {
  test('works without TIME and SCAN, and only iteration is unsupported', async () => {
    const server = await forTest(startRedis(['TIME', 'SCAN'].flatMap((name) => ['--rename-command', name, ''])));
    const [cache, other] = [await cacheOn('redis', server), await cacheOn('redis', server)];
    await cache.values.set('a', 1);
    await expect(cache.values[Symbol.asyncIterator]().next()).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    expect([await other.values.get('a'), cache.state(), cache.states]).toEqual([1, 'up', []]);
  });

  test('cache_timeout raises the connect limit', async () => {
    const relay = await forTest(startRelay(await forTest(startRedis()), { record: true }));
    relay.delay(1000);
    const cache = openCache({ cache_driver: 'redis', cache_hosts: { redis: relay.entry } });
    const ready = cache.ready();
    await eventually(() => expect(relay.sent.includes('probe')).toBe(true));
    // The first round trip takes 2 s, and the others no time.
    await sleep(1500);
    relay.delay(0);
    await ready;
    expect(cache.stats().backends[0].state).toBe('up');
  });
});

test.skipIf(!hasBackend('memcached'))('a purge holds on a full Memcached that evicts nothing', async () => {
  const server = await forTest(startMemcached(['-M', '-m', '2']));
  const [cache, other] = [await cacheOn('memcached', server), await cacheOn('memcached', server)];
  await cache.values.set('tagged', 1, { tags: ['x'] });
  for (let index = 0; index < 400; index++) await cache.values.getOrSet(`${index}`, () => randomBytes(index * 50));
  expect(await other.values.get('tagged')).toBe(1);
  for (let index = 0; index < 150; index++) await cache.purge({ tags: [`other${index}`] });
  expect((await cache.purge({ tags: ['x'] })).queued).toBe(false);
  await eventually(async () => expect(await other.values.get('tagged')).toBeUndefined());
  expect(cache.states).toEqual([]);
});

test('MongoDB stays up under more calls than it has sockets', async () => {
  const relay = await forTest(startRelay(await forTest(startMongo())));
  relay.delay(20);
  const [cache, other] = [await cacheOn('mongodb', relay), await cacheOn('mongodb', relay)];
  const names = Array.from({ length: 50 }, (_, index) => `${index}`);
  await Promise.all(names.map((name) => cache.values.getOrSet(name, () => name)));
  await cache.flush();
  expect(await Promise.all(names.map((name) => other.values.get(name)))).toEqual(names);
  expect(cache.states).toEqual([]);
});
