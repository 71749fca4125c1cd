import { describe, expect, test, vi } from 'vitest';
import { eventually, openCache, tempFolder, travel } from '../support/cache.js';
import { coded, listen } from '../values/support.js';

const METHODS = { cache_methods: { default: 60 } };

describe('resultTtl', () => {
  const FORMS = {
    wrap: (cache, name, load, options) => cache.wrap(name, load, { ...options, group: 'cache_tokens' }),
    getOrSet: (cache, name, load, options) => () => cache.group('cache_tokens').getOrSet(name, load, options),
  };

  test.each(Object.keys(FORMS))('sets the life of a result, within an exact rule: %s', async (form) => {
    const config = { cache_driver: 'file', cache_hosts: { file: { path: tempFolder() } }, cache_memory: 0 };
    const cache = openCache({ ...config, cache_tokens: { default: 100, capped: 100, off: 0 } });
    const ttls = { short: 10, long: '1h', usual: undefined, none: 0, past: -5, capped: '1h', off: '1h' };
    const calls = Object.entries(ttls).map(([name, ttl]) => {
      let runs = 0;
      return FORMS[form](cache, name, () => ({ run: ++runs, ttl }), { resultTtl: (token) => token.ttl });
    });
    const round = async () => (await Promise.all(calls.map((call) => call()))).map(({ run }) => run);
    await round();
    expect(await round()).toEqual([1, 1, 1, 2, 2, 1, 2]);
    travel(20_000);
    expect(await round()).toEqual([2, 1, 1, 3, 3, 1, 3]);
    travel(90_000);
    expect([await round(), cache.logs]).toEqual([[3, 1, 2, 4, 4, 2, 4], []]);
  });

  test('needs no rule, and gets the arguments', async () => {
    const cache = openCache();
    let runs = 0;
    const find = cache.wrap('find', () => ++runs, { resultTtl: (_run, ttl) => ttl });
    expect([await find(60), await find(60), await find(), await find(), cache.logs]).toEqual([1, 1, 2, 3, []]);
  });

  test.each([false, true])('a result that is kept out still serves those who waited (raw: %s)', async (raw) => {
    const group = openCache({ cache_rows: { default: 60, options: { raw } } }).group('cache_rows');
    const load = vi.fn(async () => []);
    const find = () => group.getOrSet('a', load, { resultTtl: (rows) => (rows.length > 0 ? undefined : 0) });
    const results = await Promise.all([find(), find(), find(), find(), find()]);
    expect([results[4], new Set(results).size, load.mock.calls.length]).toEqual([[], 5, 1]);
    expect(await group.has('a')).toBe(false);
    load.mockResolvedValue([1]);
    expect([await find(), await group.get('a')]).toEqual([[1], [1]]);
  });

  test('a result that is kept out takes the old one with it', async () => {
    const cache = openCache({ cache_methods: { find: { ttl: 10, stale_while_revalidate: 600 } } });
    let row = 'row';
    const find = cache.wrap('find', () => row, { resultTtl: (found) => (found === null ? 0 : undefined) });
    await Promise.all([find(1), find(2)]);
    row = null;
    expect([await find.refresh(1), await find(1)]).toEqual([null, null]);
    travel(20_000);
    await eventually(async () => expect(await find(2)).toBe(null));
  });

  test.each([() => 'soon', () => Number.NaN, (result) => result.a.b])('%s loses no result', async (resultTtl) => {
    const cache = openCache(METHODS);
    const errors = listen(cache, 'error');
    let runs = 0;
    const find = cache.wrap('find', () => ++runs, { resultTtl });
    expect([await find(), await find()]).toEqual([1, 2]);
    expect(errors[0]).toMatchObject(coded('INVALID_ARGUMENT', '"find" was not stored, because its resultTtl'));
  });
});

describe('bypass', () => {
  test('neither reads nor stores, and needs no key', async () => {
    const cache = openCache(METHODS);
    const decisions = listen(cache, 'decision');
    const transaction = { row: 'uncommitted', commit() {} };
    const find = cache.wrap('find', (_id, inside) => inside ?? 'committed', { bypass: (_id, inside) => !!inside });
    const found = [await find(1, transaction), await find(1), await find.refresh(1, transaction), await find(1)];
    expect(found).toEqual([transaction, 'committed', transaction, 'committed']);
    expect(found[0]).toBe(transaction);
    expect(decisions.map(({ outcome, reason }) => reason ?? outcome)).toEqual(['bypass', 'miss', 'bypass', 'hit']);
  });

  test('is refused when it is async', async () => {
    const find = openCache(METHODS).wrap('find', () => 1, { bypass: async () => false });
    await expect(find()).rejects.toMatchObject(coded('INVALID_ARGUMENT', 'bypass option of find'));
  });
});

test('a proxy for which no rule picks any method warns once', async () => {
  const cache = openCache({ cache_methods: { Other_find: 60 } });
  const reader = cache.proxy({ find() {}, list() {} }, { name: 'Reader' });
  await Promise.all([reader.find(), reader.find(), reader.list()]);
  expect(cache.logs).toEqual([expect.stringContaining('"Reader_find" was not stored')]);
});
