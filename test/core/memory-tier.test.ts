import { expect, test } from 'vitest';
import { openCache } from '../support/cache.js';

function openTier(cache_memory) {
  const cache = openCache({ cache_memory, cache_methods: { default: '1h' } });
  const find = cache.wrap('find', (id, size = 100) => `${id}`.padEnd(size));
  let last;
  cache.on('decision', (decision) => {
    last = decision;
  });
  const sourceOf = async (...args) => {
    await find(...args);
    return last.from ?? 'computed';
  };
  return { cache, sourceOf };
}

test('a crawl of entries that nobody reads again takes an eighth of the memory, and displaces nothing hot', async () => {
  const { cache, sourceOf } = openTier('256kB');
  expect([await sourceOf('hot'), await sourceOf('hot')]).toEqual(['computed', 'memory']);
  const before = cache.stats().memory.bytes;
  for (let id = 0; id < 500; id++) await sourceOf(id);
  expect(cache.stats().memory.bytes - before).toBeLessThanOrEqual(32 * 1024);
  expect(await sourceOf('hot')).toBe('memory');
});

test('a second crawl, which finds its entries in the backend, displaces nothing hot', async () => {
  const { sourceOf } = openTier('1MB');
  const hot = Array.from({ length: 20 }, (_, index) => `hot ${index}`);
  for (let id = 0; id < 300; id++) await sourceOf(id, 10_000);
  for (let id = 0; id < 80; id++) await sourceOf(id, 10_000);
  for (const id of hot) for (const _twice of [1, 2]) await sourceOf(id, 10_000);
  for (let id = 80; id < 300; id++) expect(await sourceOf(id, 10_000)).toBe('backend');
  const sources = [];
  for (const id of hot) sources.push(await sourceOf(id, 10_000));
  expect(sources).toEqual(hot.map(() => 'memory'));
});

test('a working set larger than that eighth is in memory from its second reading on', async () => {
  const { sourceOf } = openTier('256kB');
  const readAll = async () => {
    const sources = new Set();
    for (let id = 0; id < 60; id++) sources.add(await sourceOf(id));
    return [...sources];
  };
  expect(await readAll()).toEqual(['computed']);
  expect(await readAll()).toContain('backend');
  expect(await readAll()).toEqual(['memory']);
});

test('an entry larger than that eighth is kept too, and the whole stays within its budget', async () => {
  const { cache, sourceOf } = openTier('256kB');
  for (let id = 0; id < 10; id++) {
    expect([await sourceOf(id, 40_000), await sourceOf(id, 40_000)]).toEqual(['computed', 'memory']);
    expect(cache.stats().memory.bytes).toBeLessThanOrEqual(256 * 1024);
  }
});

test('an entry that is no longer read makes room, and its function does not hold on to it', async () => {
  const { sourceOf } = openTier('64kB');
  expect([await sourceOf('old'), await sourceOf('old'), await sourceOf('old')]).toEqual([
    'computed',
    'memory',
    'memory',
  ]);
  for (let id = 0; id < 200; id++) for (const _twice of [1, 2]) await sourceOf(id);
  expect([await sourceOf('old'), await sourceOf('old')]).toEqual(['backend', 'memory']);
});

test('while there is room, new entries that do get read again may take more than that eighth', async () => {
  const { sourceOf } = openTier('256kB');
  for (let id = 0; id < 200; id++) for (const _read of id % 4 === 0 ? [1, 2] : [1]) await sourceOf(id);
  const sources = new Set();
  for (let id = 0; id < 200; id++) sources.add(await sourceOf(id));
  expect([...sources]).toEqual(['memory']);
});

test('a value is charged for its text once, and keeps its size in metadata', async () => {
  const cache = openCache({ cache_values: { default: 60 } });
  await cache.values.getOrSet('a', () => 'x'.repeat(20_000));
  expect(cache.stats().memory.bytes).toBeLessThan(21_000);
  expect((await cache.values.metadata('a')).size).toBeGreaterThan(20_000);
  expect([await cache.values.touch('a'), (await cache.values.get('a')).length]).toEqual([true, 20_000]);
});
