import { describe, expect, test, vi } from 'vitest';
import { eventually, gate, openCache, tempFolder, travel } from '../support/cache.js';
import { openSite } from '../support/site.js';
import { coded, listen, openLive } from '../values/support.js';

const METHODS = { cache_methods: { default: 60 } };

function counter() {
  let runs = 0;
  return async () => ++runs;
}

describe('rules', () => {
  test("the file's rule beats the code's ttl, which beats the default", async () => {
    const cache = openCache({
      cache_methods: { default: 1000, exact: 10, off: 0, regexp: { '^re': 10 }, glob: { 'gl*': 10 } },
    });
    const calls = ['exact', 'regexp', 'glob', 'off', 'code'].map((name) => cache.wrap(name, counter(), { ttl: 100 }));
    calls.push(cache.wrap('plain', counter()), cache.wrap('zero', counter(), { ttl: 0 }));
    const round = () => Promise.all(calls.map((call) => call()));
    await round();
    expect(await round()).toEqual([1, 1, 1, 2, 1, 1, 2]);
    travel(20_000);
    expect(await round()).toEqual([2, 2, 2, 3, 1, 1, 3]);
    travel(90_000);
    expect(await round()).toEqual([3, 3, 3, 4, 2, 1, 4]);
  });

  test('live edits apply, and cache_enabled: false makes plain calls', async () => {
    const { cache, edit } = openLive({});
    const find = cache.wrap('find', counter());
    const same = cache.wrap('same', (value) => value);
    expect([await find(), await find()]).toEqual([1, 2]);
    await edit(METHODS);
    expect([await find(), await find()]).toEqual([3, 3]);
    travel(20_000);
    await edit({ cache_methods: { default: 60, find: 10 } });
    expect([await find(), await find()]).toEqual([4, 4]);
    await edit({ ...METHODS, cache_enabled: false });
    expect([await find(), await find(), await same(counter)]).toEqual([5, 6, counter]);
    await find.invalidate();
    await edit(METHODS);
    expect([await find(), await find()]).toEqual([7, 7]);
    await cache.close();
    expect([await find(), await find.refresh()]).toEqual([8, 9]);
  });

  test('each call is recorded', async () => {
    const cache = openCache({ cache_methods: { find: 60, fails: 60 } });
    const decisions = listen(cache, 'decision');
    const find = cache.wrap('find', counter());
    await Promise.all([find(), find()]);
    await find();
    await cache.wrap('other', counter())();
    await cache
      .wrap('fails', () => Promise.reject(new Error('no')))()
      .catch(() => {});
    expect(decisions.map(({ outcome, from, reason }) => `${outcome} ${from ?? reason ?? ''}`).sort()).toEqual([
      'hit flight',
      'hit memory',
      'miss ',
      'miss failed',
      'pass no-rule',
    ]);
    expect(decisions[0]).toMatchObject({ group: 'cache_methods', name: 'find', rule: 'exact:find' });
  });
});

describe('results', () => {
  test('one run serves all callers, each with a copy of its own', async () => {
    const load = vi.fn(async () => ({ list: [{ n: 1 }] }));
    const find = openCache(METHODS).wrap('find', load);
    const results = await Promise.all(Array.from({ length: 50 }, () => find()));
    expect([load.mock.calls.length, new Set(results.map(({ list }) => list[0])).size]).toEqual([1, 50]);
    for (const { list } of [...results, await find(), await load.mock.results[0].value]) list[0].n++;
    expect(await find()).toEqual({ list: [{ n: 1 }] });
  });

  test.each([undefined, null, 0, false, '', Number.NaN])('%s is cached', async (value) => {
    const load = vi.fn(() => value);
    const find = openCache(METHODS).wrap('find', load);
    expect([await find(), await find(), load.mock.calls.length]).toEqual([value, value, 1]);
  });

  test('a rejection reaches every waiting caller, and is not cached', async () => {
    const failure = new Error('down');
    const load = vi.fn(() => 'up').mockImplementationOnce(() => Promise.reject(failure));
    const find = openCache(METHODS).wrap('find', load);
    expect(await Promise.allSettled([find(), find()])).toEqual(Array(2).fill({ status: 'rejected', reason: failure }));
    expect(await find()).toBe('up');
  });

  test('a miss, memory and the backend give the same types', async () => {
    class Known {}
    class Stranger {
      n = 1;
    }
    const rich = { at: new Date(1), set: new Set([1n]), map: new Map([['a', Buffer.from('b')]]), known: new Known() };
    rich.self = rich;
    for (const [cache_serializer, value, expected] of [
      ['v8', rich, rich],
      ['json', [new Date(0), new Stranger()], ['1970-01-01T00:00:00.000Z', { n: 1 }]],
    ]) {
      const config = {
        ...METHODS,
        cache_serializer,
        cache_driver: 'file',
        cache_hosts: { file: { path: tempFolder() } },
      };
      const [here, there] = [() => value, () => 'ran again'].map((load) =>
        openCache(config, { classes: [Known] }).wrap('find', load),
      );
      const results = [await here(), await here(), await here(), await there()];
      for (const result of results) expect(result).toStrictEqual(expected);
      expect(new Set([value, ...results]).size).toBe(5);
    }
  });

  test('copy: false shares one value that nobody can change', async () => {
    const made = () => ({
      list: [{}],
      map: new Map([[1, {}]]),
      set: new Set(),
      at: new Date(1),
      url: new URL('http://a/?b'),
    });
    const original = made();
    const find = openCache(METHODS).wrap('find', () => original, { copy: false });
    const [first, second] = await Promise.all([find(), find()]);
    expect([second === first, (await find()) === first, Object.isFrozen(original)]).toEqual([true, true, false]);
    for (const change of [
      () => first.list.push(1),
      () => Object.assign(first.list[0], { a: 1 }),
      () => Object.assign(first.map.get(1), { a: 1 }),
      () => first.map.clear(),
      () => first.set.add(1),
      () => first.at.setFullYear(1),
      () => Object.assign(first.url, { pathname: '/c' }),
      () => first.url.searchParams.delete('b'),
    ]) {
      expect(change).toThrow(TypeError);
    }
    expect(first).toEqual(made());
  });

  test('what cannot be stored is returned and reported, and a refresh drops the old result', async () => {
    const cache = openCache({ ...METHODS, cache_max_entry: '1kB' });
    const errors = listen(cache, 'error');
    const results = ['old', { counter }, 'x'.repeat(5000), 'new'];
    const load = vi.fn(() => results[load.mock.calls.length - 1]);
    const find = cache.wrap('find', load);
    expect([await find(), await find.refresh(), await find(), await find()]).toEqual(results);
    expect(errors).toMatchObject([coded('SERIALIZE_FAILED', '$.counter'), coded('ENTRY_TOO_LARGE', '"find"')]);
  });

  test('callers of what cannot be stored each get a run, without queueing for it', async () => {
    const { opened, open } = gate();
    const load = vi.fn(async () => {
      if (load.mock.calls.length > 1) await opened;
      return { counter };
    });
    const find = openCache({ ...METHODS, cache_lock_timeout: 600 }).wrap('find', load);
    const results = Promise.all([find(), find(), find(), find()]);
    await eventually(() => expect(load).toHaveBeenCalledTimes(4));
    open();
    expect(new Set(await results).size).toBe(4);
  });

  test('decoded values count against cache_memory', async () => {
    const cache = openCache(METHODS);
    await cache.wrap('find', () => Array.from({ length: 1000 }, () => ({})))();
    expect(cache.stats().memory.bytes).toBeGreaterThan(100_000);
  });
});

describe('invalidation', () => {
  test('invalidate and refresh reach only their arguments, also while a run is under way', async () => {
    const { opened, open } = gate();
    const next = counter();
    const load = vi.fn(async (id) => (id === 'slow' && load.mock.calls.length === 1 ? opened : next()));
    const find = openCache(METHODS).wrap('find', load);
    const slow = find('slow');
    await eventually(() => expect(load).toHaveBeenCalled());
    await find.invalidate('slow');
    open('old');
    expect([await slow, await find('slow'), await find(1), await find(2)]).toEqual(['old', 1, 2, 3]);
    await find.invalidate(1);
    expect([await find(1), await find(2), await find.refresh(2), await find(2)]).toEqual([4, 3, 5, 5]);
  });

  test('tags come from the rule, the arguments and the result', async () => {
    const cache = openCache({ cache_methods: { find: { ttl: 60, tags: ['rule'] } } });
    const find = cache.wrap('find', counter(), { tags: (id) => [`id:${id}`], resultTags: (run) => [`run:${run}`] });
    const findAfter = (target) => cache.purge(target).then(() => find(7));
    expect([await find(7), await findAfter({ tags: ['id:8', 'run:2'] })]).toEqual([1, 1]);
    expect([
      await findAfter({ tags: ['run:1'] }),
      await findAfter({ tags: ['id:7'] }),
      await findAfter({ tags: ['rule'] }),
    ]).toEqual([2, 3, 4]);
    expect(await findAfter({ group: 'cache_methods', name: 'find' })).toBe(5);
  });

  test('a page inherits the tags of the calls inside it, whether they hit, miss or are not cached', async () => {
    const cache = openCache({
      ...METHODS,
      cache_values: { default: 60 },
      cache_pages: { default: 60 },
      cache_inherit_tags: true,
    });
    const wrap = (name, fn, options) => cache.wrap(name, fn, { tags: [name], ...options });
    const [hit, off, inner] = [wrap('hit', counter()), wrap('off', counter(), { ttl: 0 }), wrap('inner', counter())];
    const unstorable = wrap('unstorable', () => inner().then(() => counter));
    await hit();
    await cache.values.set('v', 1, { tags: ['value'] });
    const page = async (_req, res) => {
      await Promise.all([hit(), off(), unstorable(), cache.values.get('v')]);
      res.send(`run ${res.locals.run}`);
    };
    const site = await openSite({ cache, routes: (app) => app.get('/', page) });
    const texts = [(await site.get('/')).text];
    for (const tag of ['other', 'hit', 'off', 'inner', 'value']) {
      await cache.purge({ tags: [tag] });
      texts.push((await site.get('/')).text);
    }
    expect(texts).toEqual([1, 1, 2, 3, 4, 5].map((run) => `run ${run}`));
  });

  test('a stale result is served while one refresh runs, and when the function fails, but not after invalidate', async () => {
    const cache = openCache({
      cache_methods: { swr: { ttl: 10, stale_while_revalidate: 600 }, sie: { ttl: 10, stale_if_error: 600 } },
    });
    const swr = cache.wrap('swr', counter());
    const sie = cache.wrap('sie', vi.fn(() => Promise.reject(new Error('down'))).mockResolvedValueOnce('good'));
    await Promise.all([swr(), sie()]);
    travel(20_000);
    expect(await Promise.all([swr(), swr(), sie()])).toEqual([1, 1, 'good']);
    await eventually(async () => expect(await swr()).toBe(2));
    await sie.invalidate();
    await expect(sie()).rejects.toThrow('down');
  });
});

describe('arguments that change after the call', () => {
  test.each([{}, { key: (query) => query.page }])(
    'poison neither a miss nor a background refresh: %o',
    async (options) => {
      const cache = openCache({ cache_methods: { find: { ttl: 10, stale_while_revalidate: 600 } } });
      const next = counter();
      const find = cache.wrap('find', async ({ page }) => `page ${page}, run ${await next()}`, options);
      const callAndChange = () => {
        const query = { page: 1 };
        const result = find(query);
        query.page = 2;
        return result;
      };
      expect(await callAndChange()).toBe('page 1, run 1');
      travel(20_000);
      expect(await callAndChange()).toBe('page 1, run 1');
      await eventually(async () => expect(await find({ page: 1 })).toBe('page 1, run 2'));
    },
  );

  test('an instance whose id changed is not stored under the old id', async () => {
    const user = new (class User {
      id = 1;
    })();
    const find = openCache(METHODS).wrap('find', ({ id }) => id);
    const changed = find(user);
    user.id = 2;
    await changed;
    user.id = 1;
    expect(await find(user)).toBe(1);
  });

  test('a function may change its own arguments, and gets what a key option leaves out as itself', async () => {
    const cache = openCache(METHODS);
    const load = vi.fn((list) => list.sort());
    const sort = cache.wrap('sort', load);
    expect([await sort([2, 1]), await sort([2, 1]), load.mock.calls.length]).toEqual([[1, 2], [1, 2], 1]);
    const context = { counter };
    expect(await cache.wrap('find', (given) => given === context, { key: () => 1 })(context)).toBe(true);
  });
});

test('two functions under one name bring one warning', () => {
  const cache = openCache(METHODS);
  const fn = counter();
  for (const options of [{}, { ttl: 5 }]) cache.wrap('find', fn, options);
  cache.wrap('find', counter(), { group: 'cache_other' });
  expect(cache.logs).toEqual([]);
  const warnings = listen(cache, 'warning');
  for (const other of [counter(), counter()]) cache.wrap('find', other);
  expect(warnings).toEqual([expect.stringContaining('"find"')]);
});

test.each([
  ['a name and a function', (cache) => cache.wrap(counter())],
  ['no option "tag"', (cache) => cache.wrap('a', counter(), { tag: 'x' })],
  ['negative', (cache) => cache.wrap('a', counter(), { ttl: -1 })],
  ['cache_pages', (cache) => cache.wrap('a', counter(), { group: 'cache_pages' })],
  ['tags[0]', (cache) => cache.wrap('a', counter(), { tags: () => [7] })()],
  ['not a method', (cache) => cache.proxy({}, { exclude: ['save'] })],
  ['an object or a class', (cache) => cache.pass(undefined)],
  ['not a cached method', (cache) => cache.methodOf({ find() {} }, 'find')],
  ['@cache.method()', (cache) => cache.method({}, 'find', {})],
  ['nothing else', (cache) => cache.method()({}, 'field')],
])('misuse is refused: %s', async (text, call) => {
  await expect(async () => call(openCache(METHODS))).rejects.toMatchObject(coded('INVALID_ARGUMENT', text));
});
