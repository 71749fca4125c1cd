import { describe, expect, test } from 'vitest';
import { simulate, timed } from './simulation.js';
import { skew, sleep } from './virtual-time.js';

const KINDS = {
  method: (cache, name, run, tags) => cache.wrap(name, run, { group: 'cache_data', tags }),
  value: (cache, name, run, tags) => () => cache.group('cache_data').getOrSet(name, run, { tags }),
};

describe.each(Object.entries(KINDS))('a cached %s', (_kind, cached) => {
  /** Two processes whose clocks are 12 minutes apart, and an origin that takes 100 ms and gives the number of its run. */
  function setUp(open, rule) {
    const origin = { runs: 0, takes: 100, fails: false };
    const run = async () => {
      const number = ++origin.runs;
      await sleep(origin.takes);
      if (origin.fails) throw new Error('the origin failed');
      return number;
    };
    const [ahead, behind] = [300_000, -420_000].map((offset) => {
      const cache = skew.run(offset, () => open({ cache_data: { default: { ttl: 10, ...rule } } }));
      const read = cached(cache, 'a', run, ['t']);
      return {
        read: () => skew.run(offset, read),
        purge: (soft) => skew.run(offset, () => cache.purge({ tags: ['t'], soft })).then(() => sleep(1000)),
      };
    });
    return { origin, ahead, behind, both: () => Promise.all([ahead.read(), behind.read()]) };
  }

  test(
    'expires at the same moment for hosts whose clocks differ',
    simulate(async ({ open }) => {
      const { ahead, behind, both } = setUp(open);
      for (const [index, writer] of [ahead, behind].entries()) {
        expect(await writer.read()).toBe(index + 1);
        await sleep(9900);
        expect(await both()).toEqual([index + 1, index + 1]);
        await sleep(200);
      }
    }),
  );

  test(
    'is served stale without a wait, while one process refreshes it',
    simulate(async ({ open }) => {
      const { origin, both } = setUp(open, { stale_while_revalidate: 10 });
      await both();
      await sleep(11_000);
      expect(await timed(both)).toEqual({ result: [1, 1], took: 1 });
      await sleep(200);
      await both();
      await sleep(10);
      expect([await both(), origin.runs]).toEqual([[2, 2], 2]);
      await sleep(21_000);
      expect(await both()).toEqual([3, 3]);
    }),
  );

  test(
    'is refreshed by a hit shortly before it expires',
    simulate(async ({ open }) => {
      const { origin, ahead, both } = setUp(open, { refresh_ahead: 2 });
      await both();
      await sleep(7500);
      expect([await both(), origin.runs]).toEqual([[1, 1], 1]);
      await sleep(1000);
      expect(await ahead.read()).toBe(1);
      await sleep(2000);
      expect([await both(), origin.runs]).toEqual([[2, 2], 2]);
    }),
  );

  test(
    'stands in for an origin that fails, which then rests, but not after a purge',
    simulate(async ({ open }) => {
      const { origin, ahead, behind, both } = setUp(open, { stale_if_error: 60, origin_pause: 5 });
      await both();
      origin.fails = true;
      await sleep(11_000);
      expect(await ahead.read()).toBe(1);
      await sleep(4000);
      expect([await both(), origin.runs]).toEqual([[1, 1], 2]);
      await sleep(1100);
      expect([await both(), origin.runs]).toEqual([[1, 1], 3]);
      await behind.purge(false);
      await expect(ahead.read()).rejects.toThrow('the origin failed');
    }),
  );

  test(
    'stands in for an origin that is late, whose result is stored all the same',
    simulate(async ({ open }) => {
      const { origin, both } = setUp(open, { stale_if_error: 60, origin_timeout: 0.5 });
      await both();
      origin.takes = 3000;
      await sleep(11_000);
      const { result, took } = await timed(both);
      expect([result, took < 600]).toEqual([[1, 1], true]);
      await sleep(6000);
      expect([await both(), origin.runs]).toEqual([[2, 2], 2]);
    }),
  );

  test(
    'is served once more after a soft purge, and never after a hard one',
    simulate(async ({ open }) => {
      const { ahead, behind } = setUp(open, { stale_while_revalidate: 10 });
      let run = await ahead.read();
      for (const [purger, reader] of [
        [ahead, behind],
        [behind, ahead],
      ]) {
        await purger.purge(true);
        expect(await reader.read()).toBe(run);
        await sleep(200);
        expect(await reader.read()).toBe(++run);
        await purger.purge(false);
        expect(await reader.read()).toBe(++run);
      }
    }),
  );

  test.each([true, false])(
    'takes the tags of the calls inside it if cache_inherit_tags is true (%s)',
    simulate(async ({ open }, inherits) => {
      const cache = open({ cache_inherit_tags: inherits, cache_data: { default: 60 } });
      let version = 1;
      const inner = cached(cache, 'inner', async () => version, ['t']);
      const outers = ['on a miss', 'on a hit'].map((name) => cached(cache, name, () => inner(), []));
      for (const outer of outers) await outer();
      version = 2;
      await cache.purge({ tags: ['t'] });
      for (const outer of outers) expect(await outer()).toBe(inherits ? 2 : 1);
    }),
  );
});
