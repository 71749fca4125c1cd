import { AsyncLocalStorage, executionAsyncId } from 'node:async_hooks';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { eventually, gate, openCache, travel } from '../support/cache.js';
import { listen } from '../values/support.js';

// A call that waited for the lock would outlast its test.
const CONFIG = {
  cache_methods: { default: 60 },
  cache_values: { default: 60 },
  cache_raw: { default: 60, options: { raw: true } },
  cache_lock_timeout: 600,
};

describe('a run that fails with its own caller', () => {
  /** The first run lasts until its signal aborts. */
  function hangingLoad(errorOf = (signal) => signal.reason) {
    const load = vi.fn(async (signal) => {
      if (load.mock.calls.length > 1) return 'value';
      await once(signal, 'abort');
      throw errorOf(signal);
    });
    return load;
  }
  const FORMS = {
    argument: (cache, load) => cache.wrap('find', load, { key: () => 1 }),
    option: (cache, load) => {
      const find = cache.wrap('find', ({ signal }) => load(signal), { key: () => 1 });
      return (signal) => find({ signal });
    },
    getOrSet: (cache, load) => (signal) => cache.values.getOrSet('a', () => load(signal)),
    raw: (cache, load) => (signal) => cache.group('cache_raw').getOrSet('a', () => load(signal)),
  };

  async function abortFirst(find, load, reason, signals = [1, 2, 3].map(() => new AbortController().signal)) {
    const first = new AbortController();
    const calls = [find(first.signal)];
    await eventually(() => expect(load).toHaveBeenCalled());
    const results = Promise.allSettled([...calls, ...signals.map((signal) => find(signal))]);
    await delay(5);
    first.abort(reason);
    return (await results).map(({ value, reason }) => value ?? reason.name ?? reason);
  }

  test.each(Object.keys(FORMS))('is followed by one new run for the others: %s', async (form) => {
    for (const name of ['AbortError', 'TimeoutError']) {
      const load = hangingLoad();
      const results = await abortFirst(FORMS[form](openCache(CONFIG), load), load, new DOMException('', name));
      expect([results, load.mock.calls.length]).toEqual([[name, 'value', 'value', 'value'], 2]);
    }
  });

  test('may fail with any error, and a waiter who has aborted too gets its own reason', async () => {
    const cache = openCache(CONFIG);
    const decisions = listen(cache, 'decision');
    const load = hangingLoad(() => 'query cancelled');
    const signals = [AbortSignal.abort('left'), new AbortController().signal];
    const results = await abortFirst(FORMS.option(cache, load), load, 'gone', signals);
    expect(results).toEqual(['query cancelled', 'left', 'value']);
    expect(decisions.map(({ reason }) => reason)).toEqual(['failed', undefined]);
  });

  test("is not judged by a signal that all callers have, such as their service's", async () => {
    const serviceWith = (signal, load) => ({ signal, find: openCache(CONFIG).wrap('find', load, { key: () => 1 }) });
    const load = hangingLoad();
    const context = new AsyncLocalStorage();
    const live = serviceWith(new AbortController().signal, () => load(context.getStore()));
    const results = await abortFirst((signal) => context.run(signal, () => live.find()), load);
    context.disable();
    expect(results).toEqual(['AbortError', 'value', 'value', 'value']);

    const signal = AbortSignal.abort();
    for (const error of [new Error('no database'), signal.reason]) {
      const fail = vi.fn(() => delay(5).then(() => Promise.reject(error)));
      const spent = serviceWith(signal, fail);
      const reasons = await Promise.all([1, 2, 3].map(() => spent.find().catch((reason) => reason)));
      expect([reasons, fail.mock.calls.length]).toEqual([[error, error, error], 1]);
    }
  });

  test.each([
    ['argument', 1],
    ['getOrSet', 3],
  ])("is not mistaken for the function's own timeout without end: %s", async (form, runs) => {
    const load = vi.fn(() => delay(5).then(() => Promise.reject(new DOMException('', 'TimeoutError'))));
    const find = FORMS[form](openCache(CONFIG), load);
    const results = await Promise.allSettled(Array.from({ length: 20 }, () => find(new AbortController().signal)));
    expect([new Set(results.map(({ reason }) => reason.name)), load.mock.calls.length]).toEqual([
      new Set(['TimeoutError']),
      runs,
    ]);
  });
});

describe('a call that re-enters its own key', () => {
  const WAYS = {
    directly: (again) => again(),
    'after an await': async (again) => {
      await delay(1);
      return again();
    },
    'in a list': async (again) => (await Promise.all([again(), again(), delay(1)]))[0],
    'from a timer': (again) => new Promise((resolve) => setTimeout(() => resolve(again()))),
    'and is awaited late': async (again) => {
      const result = again();
      await delay(30);
      return result;
    },
  };

  test.each(Object.keys(WAYS))('%s runs by itself, and the outer result is stored', async (way) => {
    const cache = openCache(CONFIG);
    const decisions = listen(cache, 'decision');
    let runs = 0;
    const find = cache.wrap('find', async (id) => (runs++ > 0 ? 'inner' : `outer ${await WAYS[way](() => find(id))}`));
    expect([await find(1), await find(1)]).toEqual(['outer inner', 'outer inner']);
    expect(decisions[0]).toMatchObject({ outcome: 'pass', reason: 'reentered' });
    expect(decisions).toHaveLength(runs + 1);
  });

  test.each(['cache_values', 'cache_raw'])('does so through other cached calls, in %s', async (group) => {
    const cache = openCache(CONFIG);
    let runs = 0;
    const other = cache.wrap('other', async () => `other ${await find()}`);
    const find = () => cache.group(group).getOrSet('a', () => (++runs > 2 ? 'end' : runs === 1 ? other() : find()));
    expect([await find(), runs]).toEqual(['other end', 3]);
  });

  test('does so where two callers hold what the other needs', async () => {
    const cache = openCache(CONFIG);
    const { opened, open } = gate();
    const pair = (name, other) => {
      let runs = 0;
      return cache.wrap(name, async () => (runs++ > 0 ? name : opened.then(other)));
    };
    const [a, b] = [pair('a', () => b()), pair('b', () => a())];
    const results = Promise.all([a(), b()]);
    await delay(5).then(open);
    expect([
      ['a', 'a'],
      ['b', 'b'],
    ]).toContainEqual(await results);
  });

  test('does so in a refresh', async () => {
    const cache = openCache({ ...CONFIG, cache_methods: { find: { ttl: 10, stale_if_error: 600 } } });
    let runs = 0;
    const find = cache.wrap('find', () => (++runs % 2 === 1 ? find() : runs));
    expect(await find.refresh()).toBe(2);
    travel(20_000);
    expect(await find()).toBe(4);
  });

  test('leaves other callers waiting, also those inside other cached calls, and tracks no promises', async () => {
    const cache = openCache(CONFIG);
    const { opened, open } = gate();
    const load = vi.fn(async () => (load.mock.calls.length === 1 ? find().then(() => opened) : 'inner'));
    const find = cache.wrap('find', load);
    const outer = cache.wrap('outer', () => find());
    const first = find();
    await eventually(() => expect(load).toHaveBeenCalledTimes(2));
    const results = Promise.all([first, find(), find(), outer(1), outer(2)]);
    await delay(50);
    open('value');
    expect([await results, load.mock.calls.length, executionAsyncId()]).toEqual([Array(5).fill('value'), 2, 0]);
  });

  test("runs in its own caller's context", async () => {
    const user = new AsyncLocalStorage();
    const seen = new Set();
    const find = openCache(CONFIG).wrap('find', async (id) => {
      if (seen.has(id)) return user.getStore();
      await delay(1, seen.add(id));
      return find(id);
    });
    expect(await Promise.all(['ann', 'bob'].map((name) => user.run(name, find, name)))).toEqual(['ann', 'bob']);
    user.disable();
  });
});
