import { expect, test } from 'vitest';
import { simulate, timed } from './simulation.js';
import { sleep } from './virtual-time.js';

const RULES = { cache_methods: { default: 600 }, cache_views: { default: 600 } };

test(
  'releases share values, keep their own results and fragments, and reach each other’s with every removal',
  simulate(async ({ open }) => {
    let version = 0;
    const [blue, green, unset] = ['blue', 'green', undefined].map((cache_release) => {
      const cache = open({ ...RULES, cache_release, cache_memory: false });
      const make = () => `${cache_release} ${version}`;
      const find = cache.wrap('find', make, { tags: ['t'] });
      return { cache, find, piece: () => cache.fragment('piece', make), value: () => cache.values.getOrSet('a', make) };
    });
    const all = async (read) => [await blue[read](), await green[read](), await unset[read]()];
    const own = () => [`blue ${version}`, `green ${version}`, `undefined ${version}`];
    expect([await all('find'), await all('piece'), await all('value')]).toEqual([
      own(),
      own(),
      Array(3).fill('blue 0'),
    ]);
    const removals = [
      ['find', () => blue.find.invalidate()],
      ['find', () => unset.find.invalidate()],
      ['find', () => green.find.refresh()],
      ['find', () => unset.cache.purge({ tags: ['t'] })],
      ['piece', () => green.cache.group('cache_views').delete('piece')],
      ['piece', () => green.cache.group('cache_views').set('piece', `green ${version}`)],
    ];
    for (const [read, remove] of removals) {
      const before = await all(read);
      version++;
      expect(await all(read)).toEqual(before);
      await remove();
      expect(await all(read)).toEqual(own());
    }
  }),
);

test.each([false, true])(
  'when two refreshes overlap, the old result is gone once the first resolves (the second fails: %s)',
  simulate(async ({ open }, fails) => {
    const runs = [
      () => 'old',
      () => sleep(100).then(() => 'first'),
      () => sleep(300).then(() => (fails ? Promise.reject(new Error('failed')) : 'second')),
    ];
    const find = open(RULES).wrap('find', () => runs.shift()());
    await find();
    const first = find.refresh();
    await sleep(20);
    const second = find.refresh().catch(() => {});
    expect(await find()).toBe('old');
    expect(await first).toBe('first');
    expect(await timed(find)).toEqual({ result: 'first', took: 0 });
    await second;
    expect(await open(RULES).wrap('find', () => 'computed')()).toBe(fails ? 'first' : 'second');
  }),
);

test(
  'jitter shortens each life by its own share, for results and values alike',
  simulate(async ({ open }) => {
    const { values } = open({ cache_values: { default: { ttl: 100, jitter: 0.2 } } });
    for (const write of [(name) => values.set(name, 1), (name) => values.getOrSet(name, () => 1)]) {
      await values.clear();
      const lives = [];
      for (let id = 0; id < 50; id++) {
        await write(`${id}`);
        const { created, expires } = await values.metadata(`${id}`);
        lives.push((expires - created) / 1000);
      }
      expect([Math.floor(Math.min(...lives) / 5), Math.ceil(Math.max(...lives) / 5)]).toEqual([16, 20]);
    }
  }),
);

test(
  'flush() waits for a background refresh and its lock, and for a hung one no longer than others would',
  simulate(async ({ open }) => {
    const settings = { cache_values: { default: { ttl: 1, stale_while_revalidate: 60 } } };
    const cache = open(settings);
    await cache.values.getOrSet('a', () => 'old');
    await sleep(2000);
    expect(await cache.values.getOrSet('a', () => sleep(300).then(() => 'new'))).toBe('old');
    await cache.flush();
    expect(await open(settings).values.get('a')).toBe('new');
    await sleep(2000);
    await cache.values.getOrSet('a', () => new Promise(() => {}));
    expect((await timed(() => cache.flush())).took).toBeLessThan(5050);
  }),
);
