import { describe, expect, test, vi } from 'vitest';
import { Store } from '../../src/core/storage/store.js';
import { openCache } from '../support/cache.js';
import { BATCHING, PLAIN, simulate } from './simulation.js';
import { skew, sleep } from './virtual-time.js';

// Calls that overlap, in one process and across several.

const time = async () => skew.run(0, Date.now);
/** A driver whose answers take `line.back` ms after the backend has acted. */
function slowAnswers(main, traits, line) {
  const around = async (_operation, _key, act) => {
    await sleep(1);
    const back = line.back;
    const answer = act();
    if (back) await sleep(back);
    return answer;
  };
  return { main: main.driver({ around, time, timeBlur: 2, ...traits }) };
}

describe.each([
  ['plain', PLAIN],
  ['batching', BATCHING],
])('on a %s driver', (_name, traits) => {
  const check = (name, scenario, more = {}) => test(name, simulate(scenario, { ...traits, ...more }));

  check('a purge reaches a set that was called before it', async ({ open }) => {
    const cache = open();
    await cache.values.set('warm', 1);
    const setting = cache.values.set('k', 'old', { tags: ['t'] });
    await cache.purge({ tags: ['t'] });
    await setting;
    expect(await cache.values.get('k')).toBeUndefined();
  });

  check('a delete reaches a set that was called before it', async ({ open }) => {
    const { values } = open();
    await values.set('warm', 1);
    await Promise.all([values.set('k', 'old'), values.delete('k')]);
    expect(await values.get('k')).toBeUndefined();
  });

  const LATER_CALLS = [
    ['set', (cache) => cache.values.set('k', 'new'), 'new'],
    ['delete', (cache) => cache.values.delete('k'), undefined],
    ['purge', (cache) => cache.purge({ tags: ['t'] }), undefined],
  ];
  for (const [name, call, expected] of LATER_CALLS) {
    for (const fault of ['silent', 'refuses']) {
      check(`a set that is tried again on the fallback does not undo a later ${name}: ${fault}`, async ({ open }) => {
        for (const delay of [0, 5, 20]) {
          const cache = open({ cache_namespace: `after ${delay}` });
          await cache.values.set('k', 'oldest');
          cache.distance = 10;
          cache.fault = fault;
          const setting = cache.values.set('k', 'old', { tags: ['t'] });
          await sleep(delay);
          await Promise.all([setting, call(cache)]);
          expect(await cache.values.get('k')).toBe(expected);
          cache.fault = undefined;
          await sleep(5000);
          expect([undefined, expected]).toContain(await cache.values.get('k'));
        }
      });
    }

    check(`a set that waits for the first connection does not undo a later ${name}`, async ({ open }) => {
      await open().values.set('k', 'oldest');
      const cache = open();
      await Promise.all([cache.values.set('k', 'old', { tags: ['t'] }), call(cache)]);
      expect(await cache.values.get('k')).toBe(expected);
    });
  }

  for (const [name, call] of LATER_CALLS.slice(1)) {
    check(`a ${name} that is tried again on the fallback does not undo a later set`, async ({ open }) => {
      for (const [fault, delay] of ['silent', 'refuses'].flatMap((each) => [0, 5, 20].map((ms) => [each, ms]))) {
        const cache = open({ cache_namespace: `${fault} after ${delay}` });
        await cache.values.set('k', 'old', { tags: ['t'] });
        cache.distance = 10;
        cache.fault = fault;
        const removing = call(cache);
        await sleep(delay);
        await Promise.all([removing, cache.values.set('k', 'new', { tags: ['t'] })]);
        expect([fault, delay, await cache.values.get('k')]).toEqual([fault, delay, 'new']);
      }
    });
  }

  check('a set holds after a result that could not be stored, in any process', async ({ open }) => {
    const [cache, other] = [open(), open()];
    await cache.values.getOrSet('k', () => ({ method() {} }));
    await other.values.set('k', 'set');
    expect([await cache.values.getOrSet('k', () => 'loaded'), await cache.values.get('k')]).toEqual(['set', 'set']);
  });

  check('a call during a refresh gets the stored result at once, though the refresh fails', async ({ open }) => {
    let runs = 0;
    const load = async () => (runs++ === 0 ? 'good' : sleep(500).then(() => Promise.reject(new Error('down'))));
    const find = open({ cache_memory: false }).wrap('find', load, { ttl: 60 });
    await find();
    const refreshing = find.refresh().catch((error) => error.message);
    await sleep(50);
    expect(await Promise.race([find(), refreshing])).toBe('good');
    expect(await refreshing).toBe('down');
  });

  check('the later of two sets wins', async ({ open }) => {
    const cache = open();
    await cache.values.set('warm', 1);
    let calls = 0;
    cache.hold = (operation) => operation === 'set' && calls++ === 0 && sleep(20);
    const first = cache.values.set('k', 'old');
    await sleep(2);
    await Promise.all([first, cache.values.set('k', 'new')]);
    expect(await cache.values.get('k')).toBe('new');
  });

  check('an increment called after a purge has resolved counts from nothing, and stays', async ({ main, open }) => {
    const line = { back: 0 };
    const [far, near] = [open({}, undefined, slowAnswers(main, traits, line)), open()];
    await far.values.set('n', 100);
    await near.values.get('n');
    line.back = 50;
    const first = far.values.increment('n');
    await sleep(5);
    await near.values.clear();
    const second = await far.values.increment('n');
    await first;
    expect([second <= 2, await near.values.get('n')]).toEqual([true, second]);
  });

  check('a delete whose answer is lost is applied once', async ({ main, open }) => {
    const line = { back: 0 };
    const [a, b, c] = [open({}, undefined, slowAnswers(main, traits, line)), open(), open()];
    await Promise.all([a.values.add('lock', 'a'), b.values.get('x'), c.values.get('x')]);
    line.back = 500;
    const deleting = a.values.delete('lock');
    await sleep(50);
    expect(await b.values.add('lock', 'b')).toBe(true);
    line.back = 0;
    await deleting;
    await sleep(2000);
    expect(await c.values.add('lock', 'c')).toBe(false);
  });

  check('the backend comes back under steady writes', async ({ open }) => {
    const cache = open();
    cache.distance = 5;
    await cache.values.set('warm', 1);
    cache.fault = 'refuses';
    for (let count = 0; count < 1000; count++) {
      if (count === 20) cache.fault = undefined;
      void cache.values.set(`k${count % 50}`, count);
      await sleep(20);
    }
    expect(cache.events).toEqual(['fallback', 'up']);
  });

  check(
    'a queued purge holds against a host whose clock is ahead',
    async ({ open }) => {
      const cache = open();
      const ahead = skew.run(60_000, () => open());
      await skew.run(60_000, () => ahead.values.set('k', 'old', { tags: ['t'] }));
      await cache.values.get('k');
      await sleep(10_000);
      cache.fault = 'refuses';
      await cache.purge({ tags: ['t'] });
      cache.fault = undefined;
      await sleep(3000);
      expect(cache.events.at(-1)).toBe('up');
      expect(await cache.values.get('k')).toBeUndefined();
    },
    { time: undefined },
  );

  check('a counter outlives an unrelated purge whose checkpoint takes 150 ms', async ({ open }) => {
    const purger = open();
    await purger.values.setMany({ purged: 'old', count: 5 });
    let trips = 0;
    purger.hold = (operation, key) =>
      (operation === 'batch' ? ++trips === 2 : operation === 'swap' && key.includes(':purges:')) && sleep(150);
    const purging = purger.values.clear({ prefix: 'pur' });
    await sleep(5);
    const count = await open().values.increment('count');
    await purging;
    expect(count).toBe(6);
  });

  check('a set is not lost to a purge that resolved long before it', async ({ main, open }) => {
    const line = { back: 0 };
    const [idle, other] = [open({}, undefined, slowAnswers(main, traits, line)), open()];
    await idle.values.get('x');
    await other.values.clear();
    await sleep(5000);
    line.back = 20;
    const setting = idle.values.set('k', 100);
    await sleep(5);
    const counted = await other.values.increment('k');
    await setting;
    await sleep(1000);
    expect(await other.values.get('k')).toBe(counted === 1 ? 100 : 101);
  });

  check(
    'a slow connection that the user has allowed for is no outage because a request waits for it',
    async ({ open }) => {
      const cache = open();
      cache.hold = (operation) => operation === 'connect' && sleep(1000);
      await cache.values.get('k');
      await sleep(2000);
      expect(cache.events).toEqual([]);
    },
    { connectTimeout: 5000 },
  );

  check('a burst of purges that outruns the journal leaves other entries alone', async ({ open }) => {
    const cache = open();
    const names = Array.from({ length: 20 }, (_name, index) => `k${index}`);
    await cache.values.setMany(Object.fromEntries(names.map((name) => [name, name])));
    await Promise.all(Array.from({ length: 1000 }, (_purge, index) => cache.values.clear({ name: `other${index}` })));
    expect(await open().values.getMany(names)).toEqual(names);
  });

  check('locks of hung computations are forgotten', async ({ open }) => {
    const opened = vi.spyOn(Store.prototype, 'open');
    const cache = open();
    for (let count = 0; count < 50; count++) void cache.values.getOrSet(`k${count}`, () => new Promise(() => {}));
    await sleep(600_000);
    await cache.values.getOrSet('other', () => 1);
    const store = opened.mock.contexts[0];
    opened.mockRestore();
    expect(store.locks.size).toBe(0);
  });

  check('a queued delete of a process that never connected spares a later value', async ({ open }) => {
    const [late, other] = [open({ cache_fallback: 'memory' }, 'refuses'), open()];
    await late.values.delete('n');
    await sleep(10_000);
    for (let count = 0; count < 5; count++) await other.values.increment('n');
    late.fault = undefined;
    await sleep(2000);
    expect(await other.values.increment('n')).toBe(6);
  });

  check(
    'a checkpoint that its purger did not live to write is written by a process that heard the purge',
    async ({ main, open }) => {
      const [purger, witness] = [open(), open()];
      await witness.values.setMany({ purged: 'old', count: 5 });
      await purger.values.clear({ prefix: 'pur' });
      await purger.close();
      for (const key of main.keys(':purges:')) main.records.delete(key);
      await witness.values.get('any');
      await sleep(61_000);
      expect(await open().values.getMany(['purged', 'count'])).toEqual([undefined, 5]);
    },
  );
});

test('the later of two sets wins, though the earlier takes longer to compress', async () => {
  const cache = openCache({ cache_driver: 'memory', cache_hosts: { memory: { compress: true } } });
  await cache.ready();
  await Promise.all([
    cache.values.set('k', 'old'.repeat(100_000), { ttl: 60 }),
    cache.values.set('k', 'new', { ttl: 60 }),
  ]);
  expect((await cache.values.get('k')).slice(0, 3)).toBe('new');
});
