import { describe, expect, onTestFinished, test } from 'vitest';
import { eventually, openCache, tempFolder } from '../support/cache.js';
import { hasBackend, redisCommand, startRedis } from '../support/servers/index.js';
import { coded } from './support.js';

/** A frozen server keeps its data, so whatever was not replayed shows afterwards. */
async function openOutage(before) {
  const server = await startRedis();
  onTestFinished(() => server.stop());
  const cache = openCache({
    cache_driver: 'redis',
    cache_fallback: 'file',
    cache_timeout: 1,
    cache_hosts: { redis: server.entry, file: { path: tempFolder() } },
    cache_values: { default: 600 },
    cache_strict: { default: 600, options: { throw_errors: true } },
    cache_raw: { default: 600, options: { raw: true, serializer: 'json' } },
  });
  const reaches = (state) => eventually(() => expect(cache.stats().backends[0].state).toBe(state));
  await cache.ready();
  await before(cache);
  await server.freeze();
  await cache.values.has('anything');
  await reaches('fallback');
  return { cache, server, recover: () => server.thaw().then(() => reaches('up')) };
}

describe.skipIf(!hasBackend('redis', 'values during an outage'))('while Redis is down', () => {
  test('plain calls go on, atomic ones and throw_errors reject, and nothing old comes back', async () => {
    let runs = 0;
    let find;
    const { cache, recover } = await openOutage(async (cache) => {
      find = cache.wrap('find', () => ++runs, { ttl: 600 });
      await Promise.all([find(), cache.values.setMany({ set: 'old', deleted: 'old', n: 5 })]);
      await cache.group('cache_strict').set('a', 'old');
    });
    const { values } = cache;
    const strict = cache.group('cache_strict');
    expect([await values.set('set', 'new'), await values.get('set')]).toEqual([true, 'new']);
    await values.delete('deleted');
    expect([await find.refresh(), await values.getOrSet('b', () => 1), await values.getOrSet('b', () => 2)]).toEqual([
      2, 1, 1,
    ]);
    const refused = [
      ...['add', 'replace', 'increment', 'decrement'].map((verb) => () => values[verb]('n', 1)),
      () => values.setIfUnchanged('n', 1, 'token'),
      ...['get', 'has', 'delete'].map((verb) => () => strict[verb]('b')),
      () => strict.set('a', 'new'),
      () => strict.getOrSet('a', () => 1),
      cache.wrap('strict', () => 1, { group: 'cache_strict' }),
    ];
    for (const call of refused) await expect(call()).rejects.toMatchObject(coded('BACKEND_UNAVAILABLE', 'redis'));
    await recover();
    expect(await values.getMany(['set', 'deleted', 'n'])).toEqual([undefined, undefined, 5]);
    expect([await strict.get('a'), await find()]).toEqual([undefined, 3]);
  });

  test('deletes of raw values wait, also when the queue overflows', async () => {
    const { cache, server, recover } = await openOutage((cache) =>
      cache.group('cache_raw').setMany({ a: 1, b: 1, c: 1, kept: 1 }),
    );
    const raw = cache.group('cache_raw');
    expect([await raw.get('kept'), await raw.set('b', 2), await raw.getOrSet('d', () => 3)]).toEqual([
      undefined,
      false,
      3,
    ]);
    await raw.delete('a');
    await cache.purge({ group: 'cache_raw', name: 'c' });
    await cache.values.deleteMany(Array.from({ length: 1500 }, (_, index) => `n${index}`));
    const tooMany = Array.from({ length: 10_001 }, (_, index) => `n${index}`);
    await expect(raw.deleteMany(tooMany)).rejects.toMatchObject(coded('BACKEND_UNAVAILABLE'));
    await recover();
    expect(await redisCommand(server, 'EXISTS a b c d')).toContain('0');
    expect(await raw.get('kept')).toBe(1);
  });
});
