import { expect, onTestFinished, test, vi } from 'vitest';
import { openCache, tempFolder } from '../support/cache.js';

test.each(['memory', 'file'])('an app’s tests can use fake timers on the %s driver', async (cache_driver) => {
  vi.useFakeTimers({ now: 1_800_000_000_000 });
  const cache = openCache({
    cache_driver,
    cache_hosts: { file: { path: tempFolder() } },
    cache_methods: { default: 60 },
  });
  onTestFinished(() => vi.useRealTimers());
  let runs = 0;
  const find = cache.wrap('find', (id) => `${id} ${++runs > 100}`);
  const findAll = () => Promise.all(Array.from({ length: 100 }, (_item, id) => find(id)));
  await findAll();
  expect((await findAll())[7]).toBe('7 false');
  vi.advanceTimersByTime(61_000);
  expect((await findAll())[7]).toBe('7 true');
  await cache.purge({ all: true });
  await find(7);
  expect(runs).toBe(201);
});
