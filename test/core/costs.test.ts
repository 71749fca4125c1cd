import { describe, expect, test } from 'vitest';
import { BATCHING, PLAIN, simulate, timed } from './simulation.js';
import { sleep } from './virtual-time.js';

const range = (count, from = 0) => Array.from({ length: count }, (_item, index) => from + index);
const calls = (counts) => ({ get: 0, set: 0, delete: 0, swap: 0, ...counts });
// A call to the backend takes 1 ms, so the time taken is the number of round trips in a row.
const trips = async (work) => (await timed(work)).took;

describe.each([
  ['offers batches', BATCHING, { miss: 2, write: 1, update: 2, purge: 2 }],
  ['has only get, set, delete and swap', PLAIN, { miss: 3, write: 2, update: 3, purge: 3 }],
])('round trips on a driver that %s', (_kind, traits, expected) => {
  test(
    'none for a hit in memory, and one from the backend, whatever its tags',
    simulate(async ({ open }) => {
      const [cache, other] = [open(), open()];
      await Promise.all([cache.ready(), other.ready()]);
      const read = () => cache.values.getOrSet('a', () => 1, { tags: ['x', 'y'] });
      expect([await trips(read), await trips(read), await trips(() => other.values.get('a'))]).toEqual([
        expected.miss,
        0,
        1,
      ]);
      expect(await trips(() => cache.purge({ tags: ['x'] }))).toBe(expected.purge);
      expect(await trips(read)).toBe(3);
    }, traits),
  );

  test(
    'as many for 200 values as for one',
    simulate(async ({ open }) => {
      const { values } = open({ cache_memory: false });
      await values.get('connected');
      for (const names of [['one'], range(200).map(String)]) {
        expect(await trips(() => values.setMany(names.map((name) => [name, 1])))).toBe(expected.write);
        expect(await trips(() => values.getMany(names))).toBe(1);
        expect(await trips(() => values.deleteMany(names))).toBe(expected.write);
      }
    }, traits),
  );

  test(
    'as many for 30 increments that are made together as for one',
    simulate(async ({ open }) => {
      const { values } = open();
      expect(await values.increment('n')).toBe(1);
      const counting = await timed(() => Promise.all(range(30).map(() => values.increment('n'))));
      expect(counting).toEqual({ result: range(30, 2), took: expected.update });
    }, traits),
  );
});

test.each([false, true])(
  'a tag purge makes the same calls for 10 entries as for 2,000 (soft: %s)',
  simulate(async ({ main, open }, soft) => {
    const costs = [];
    for (const count of [10, 2000]) {
      const cache = open({ cache_namespace: `of-${count}` });
      const items = range(count).map((id) => [`${id}`, 'old']);
      await cache.values.setMany(items, { tags: ['t'] });
      expect(await cache.values.getMany(['0', `${count - 1}`])).toEqual(['old', 'old']);
      costs.push(await main.count(() => cache.purge({ tags: ['t'], soft })));
      expect(await cache.values.getMany(['0', '5', `${count - 1}`])).toEqual([undefined, undefined, undefined]);
    }
    expect(costs).toEqual(Array(2).fill(calls({ get: 2, swap: 2 })));
  }),
);

test(
  'after 100,000 purges of other tags, an untouched entry hits with no more calls',
  simulate(async ({ main, open }) => {
    const [purger, follower, withoutMemory] = [open(), open(), open({ cache_memory: false })];
    const read = async (cache) => expect(await cache.values.get('a')).toBe('kept');
    const costs = async () => {
      const found = [];
      for (const cache of [purger, follower, withoutMemory]) {
        for (const _warming of range(2)) await read(cache);
        found.push(await main.count(() => read(cache)));
      }
      return found;
    };
    await purger.values.set('a', 'kept', { tags: ['kept'] });
    const before = await costs();
    for (const batch of range(100))
      await purger.purge({ tags: range(1000, batch * 1000).map((tag) => `other:${tag}`) });
    await sleep(1000);
    expect(await costs()).toEqual(before);
    expect(before.slice(0, 2)).toEqual([calls(), calls()]);
  }),
);

test(
  'an entry is one record, whatever its tags, and only the journal outlasts it',
  simulate(async ({ main, open }) => {
    const cache = open({ cache_values: { default: 100 } });
    for (const id of range(50)) await cache.values.getOrSet(`name ${id}`, () => id, { tags: [`tag ${id}`] });
    expect(main.keys()).toHaveLength(51);
    await sleep(101_000);
    expect(main.keys()).toEqual(['xcache:default:journal:2']);
  }),
);
