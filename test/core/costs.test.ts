import { expect, test } from 'vitest';
import { simulate, timed } from './simulation.js';
import { sleep } from './virtual-time.js';

const range = (count, from = 0) => Array.from({ length: count }, (_item, index) => from + index);
const calls = (counts) => ({ get: 0, set: 0, delete: 0, swap: 0, ...counts });

// A call to the backend takes 1 ms, so the time taken is the number of round trips in a row.
test(
  'round trips: none for a hit in memory, one from the backend, five for a cold miss',
  simulate(async ({ open }) => {
    const [cache, other] = [open(), open()];
    await Promise.all([cache.ready(), other.ready()]);
    const trips = async ({ values }) => (await timed(() => values.getOrSet('a', () => 1, { tags: ['x', 'y'] }))).took;
    expect([await trips(cache), await trips(cache), await trips(other)]).toEqual([5, 0, 1]);
    await cache.purge({ tags: ['x'] });
    expect(await trips(cache)).toBe(5);
    await cache.values.delete('a');
    expect(await trips(cache)).toBe(4);
  }),
);

test(
  'a batch of 200 is read in one round trip, and written in two more than a batch of one, to turn the journal’s page',
  simulate(async ({ open }) => {
    const trips = [];
    for (const count of [1, 200]) {
      const cache = open({ cache_namespace: `of-${count}`, cache_memory: false });
      await cache.ready();
      const names = range(count).map(String);
      const items = names.map((name) => [name, 1]);
      const calls = [
        () => cache.values.setMany(items),
        () => cache.values.getMany(names),
        () => cache.values.deleteMany(names),
      ];
      const took = [];
      for (const call of calls) took.push((await timed(call)).took);
      trips.push(took);
    }
    expect(trips).toEqual([
      [4, 1, 2],
      [6, 1, 4],
    ]);
  }),
);

test.each([false, true])(
  'a tag purge makes the same calls for 10 entries as for 5,000 (soft: %s)',
  simulate(async ({ main, open }, soft) => {
    const costs = [];
    for (const count of [10, 5000]) {
      const cache = open({ cache_namespace: `of-${count}` });
      const names = range(count).map(String);
      await cache.values.setMany(
        names.map((name) => [name, 'old']),
        { tags: ['t'] },
      );
      // The first purge after so many writes may have to turn a page of the journal.
      await cache.purge({ tags: ['other'] });
      expect(await cache.values.getMany(['0', `${count - 1}`])).toEqual(['old', 'old']);
      costs.push(await main.count(() => cache.purge({ tags: ['t'], soft })));
      expect(await cache.values.getMany(['0', '5', `${count - 1}`])).toEqual([undefined, undefined, undefined]);
    }
    expect(costs).toEqual(Array(2).fill(calls(soft ? { get: 2, swap: 2 } : { get: 1, swap: 1, delete: 1 })));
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
  'tag data expires with its entries, and only the head of the journal stays',
  simulate(async ({ main, open }) => {
    const cache = open({ cache_values: { default: 100 } });
    for (const id of range(200)) {
      await cache.values.getOrSet(`name ${id}`, () => id, { tags: [`tag ${id}`] });
      await cache.purge({ tags: [`tag ${id - 50}`, `unused ${id}`], soft: id % 2 === 0 });
    }
    expect(main.keys(':t:tag:').length).toBeGreaterThan(100);
    await sleep(125_000);
    expect(main.keys()).toEqual(['xcache:default:journal']);
  }),
);
