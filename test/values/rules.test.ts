import ejs from 'ejs';
import { describe, expect, test, vi } from 'vitest';
import { builtInDrivers } from '../../src/drivers/built-in.js';
import { openCache, tempFolder, travel } from '../support/cache.js';
import { openSite } from '../support/site.js';
import { coded, listen, openLive } from './support.js';

const VALUES = { cache_values: { default: 60 } };

describe('rules', () => {
  test("an exact or pattern rule beats the code's ttl, which beats the default", async () => {
    const { values } = openCache({ cache_values: { default: 100, exact: 200, glob: { 'g*': 300 } } });
    await values.setMany({ exact: 1, glob: 1, own: 1 }, { ttl: 400 });
    await values.set('plain', 1);
    const found = await values.metadataMany(['plain', 'exact', 'glob', 'own']);
    expect(found.map(({ created, expires }) => (expires - created) / 1000)).toEqual([100, 200, 300, 400]);
  });

  test('without a rule, only a value with a ttl is stored, and one warning says so', async () => {
    const cache = openCache();
    const { values } = cache;
    expect([await values.set('a', 1), await values.add('b', 1), await values.getOrSet('a', () => 2)]).toEqual([
      false,
      false,
      2,
    ]);
    expect(cache.logs).toEqual([expect.stringContaining('give it a ttl')]);
    await values.set('a', 3, { ttl: 60 });
    expect([await values.getOrSet('a', () => 4), await values.increment('a'), await values.touch('a')]).toEqual([
      3,
      4,
      true,
    ]);
    expect(await values.getOrSet('a', () => 5, { ttl: 0 })).toBe(5);
  });

  test('a shortened rule shortens what is stored, but a default leaves own TTLs alone', async () => {
    const { cache, edit } = openLive({ cache_values: { default: 600 } });
    await cache.values.setMany([
      { name: 'plain', value: 1 },
      ...['own', 'named'].map((name) => ({ name, value: 1, ttl: 600 })),
    ]);
    await edit({ cache_values: { default: 10, named: 10 } });
    travel(20_000);
    expect(await cache.values.hasMany(['plain', 'own', 'named'])).toEqual([false, true, false]);
  });

  test('readable, writable and key_pattern', async () => {
    const withOptions = (options) => ({ cache_values: { default: 60, options } });
    const { cache, edit } = openLive(withOptions({ readable: false, key_pattern: '^[a-z]+$' }));
    const { values } = cache;
    await expect(values.get('A1')).rejects.toMatchObject(coded('INVALID_ARGUMENT', 'key_pattern'));
    expect([await values.set('a', 1), await values.get('a'), await values.getOrSet('a', () => 2)]).toEqual([
      true,
      undefined,
      2,
    ]);
    await edit(withOptions({ writable: false }));
    expect([await values.set('a', 3), await values.replace('a', 3), await values.touch('a')]).toEqual([
      false,
      false,
      false,
    ]);
    expect([await values.getOrSet('a', () => 4), await values.getOrSet('b', () => 5)]).toEqual([2, 5]);
    await values.delete('a');
    expect(await values.hasMany(['a', 'b'])).toEqual([false, false]);
  });
});

describe('a write that is not stored takes the old value with it', () => {
  describe.each(['set', 'replace'])('%s', (verb) => {
    test('TTL 0, too large, unserializable', async () => {
      const cache = openCache({ ...VALUES, cache_max_entry: '1kB' });
      const { values } = cache;
      const errors = listen(cache, 'error');
      await values.setMany({ zero: 1, large: 1, odd: 1 });
      expect([await values[verb]('zero', 2, { ttl: 0 }), await values[verb]('large', 'x'.repeat(5000))]).toEqual([
        false,
        false,
      ]);
      await expect(values[verb]('odd', { f() {} })).rejects.toMatchObject(coded('SERIALIZE_FAILED', '$.f'));
      expect(await values.hasMany(['zero', 'large', 'odd'])).toEqual([false, false, false]);
      expect(errors).toMatchObject([coded('ENTRY_TOO_LARGE', '"large"')]);
    });
  });

  test('while the cache is disabled', async () => {
    const { cache, edit } = openLive(VALUES);
    const { values } = cache;
    await values.setMany({ a: 1, b: 1, c: 1, kept: 1 });
    await edit({ ...VALUES, cache_enabled: false });
    expect([await values.get('kept'), await values.getOrSet('kept', () => 2)]).toEqual([undefined, 2]);
    expect([await values.set('a', 2), await values.increment('c')]).toEqual([false, 1]);
    await values.delete('b');
    await edit(VALUES);
    expect(await values.getMany(['a', 'b', 'c', 'kept'])).toEqual([undefined, undefined, undefined, 1]);
  });
});

test('an entry is read by the serializer that wrote it; one that cannot be read is a miss and is replaced', async () => {
  const place = { ...VALUES, cache_driver: 'file', cache_hosts: { file: { path: tempFolder() } } };
  const own = { serialize: (value) => Buffer.from(value), deserialize: String };
  await openCache({ ...place, cache_serializer: 'json' }).values.set('json', { a: 1 });
  await openCache({ ...place, cache_serializer: 'own' }, { serializers: { own } }).values.setMany({ x: 'x', y: 'y' });
  const cache = openCache(place);
  const errors = listen(cache, 'error');
  expect(await cache.values.getMany(['json', 'x'])).toEqual([{ a: 1 }, undefined]);
  expect(errors).toMatchObject([coded('DESERIALIZE_FAILED', '"own"')]);
  const load = vi.fn(() => 'new');
  expect(await Promise.all([1, 2, 3].map(() => cache.values.getOrSet('x', load)))).toEqual(['new', 'new', 'new']);
  expect([load.mock.calls.length, await cache.values.get('x'), await cache.values.add('y', 1)]).toEqual([
    1,
    'new',
    true,
  ]);
});

test('a batch does not make a backend call for each value', async () => {
  const calls = [];
  const drivers = {
    async counted(settings) {
      const driver = await builtInDrivers.memory(settings);
      const count =
        (verb) =>
        (...args) =>
          calls.push(verb) && driver[verb](...args);
      return Object.fromEntries(
        ['connect', 'get', 'set', 'delete', 'swap', 'close'].map((verb) => [verb, count(verb)]),
      );
    },
  };
  const { values } = openCache({ ...VALUES, cache_driver: 'counted', cache_memory: false }, { drivers });
  const names = Array.from({ length: 50 }, (_, index) => `n${index}`);
  const callsOf = async (work) => {
    calls.length = 0;
    await work();
    return [...calls];
  };
  await values.set('first', 1);
  await values.setMany(names.map((name) => [name, 1]));
  expect((await callsOf(() => values.setMany(names.map((name) => [name, 2])))).length).toBeLessThan(10);
  expect(await callsOf(() => values.getMany(names))).toEqual(['get']);
  expect((await callsOf(() => values.deleteMany(names))).filter((verb) => verb === 'delete')).toHaveLength(1);
});

test('a value is taken when set is called, and the last of a batch wins', async () => {
  const { values } = openCache(VALUES);
  const value = { n: 1 };
  const writing = values.setMany([
    ['a', 0],
    ['a', value],
  ]);
  value.n = 2;
  expect(await writing).toEqual([true, true]);
  (await values.get('a')).n = 3;
  expect(await values.get('a')).toEqual({ n: 1 });
  expect(await values.get('a', { copy: false })).toBe(await values.get('a', { copy: false }));
});

test('closing finishes writes; then reads miss, loads run, and writes are refused', async () => {
  const place = { ...VALUES, cache_driver: 'file', cache_hosts: { file: { path: tempFolder() } } };
  const cache = openCache(place);
  const writes = Promise.all([cache.values.set('a', 1), cache.values.increment('n')]);
  await cache.close();
  expect([await writes, await openCache(place).values.getMany(['a', 'n'])]).toEqual([
    [true, 1],
    [1, 1],
  ]);
  expect([await cache.values.get('a'), await cache.values.getOrSet('a', () => 2)]).toEqual([undefined, 2]);
  for (const verb of ['set', 'add', 'increment'])
    await expect(cache.values[verb]('a', 1)).rejects.toMatchObject(coded('CLOSED'));
});

test('a counter takes its options in either place', async () => {
  const { values } = openCache(VALUES);
  expect(await values.increment('n', { by: 2 }, { tags: ['t'] })).toBe(2);
  expect([await values.increment('n', 3, { tags: ['u'] }), await values.getTags('n')]).toEqual([5, ['t', 'u']]);
});

test('the dummy driver stores nothing, and says that it has no atomic calls', async () => {
  const { values } = openCache({ ...VALUES, cache_driver: 'dummy' });
  expect([await values.set('a', 1), await values.get('a'), await values.getOrSet('a', () => 2)]).toEqual([
    false,
    undefined,
    2,
  ]);
  expect(await values.capabilities()).toMatchObject({ atomic: false, counters: false });
  await expect(values.add('a', 1)).rejects.toMatchObject(coded('UNSUPPORTED'));
});

test.each([
  ['name must be a string', (cache) => cache.values.get(7)],
  ['no option "tll"', (cache) => cache.values.set('a', 1, { tll: 5 })],
  ['takes an object', (cache) => cache.values.set('a', 1, 60)],
  ['not a duration', (cache) => cache.values.set('a', 1, { ttl: 'soon' })],
  ['takes a list', (cache) => cache.values.getMany('abc')],
  ['{ name, value }', (cache) => cache.values.setMany(['a'])],
  ['step', (cache) => cache.values.increment('a', '1')],
  ['token', (cache) => cache.values.setIfUnchanged('a', 1)],
  ['a function', (cache) => cache.values.getOrSet('a', 1)],
  ['clear()', (cache) => cache.values.clear({ prefix: undefined })],
  ['cache_pages', async (cache) => cache.group('cache_pages')],
  ['"views"', async (cache) => cache.group('views')],
  ['"cache_hosts"', async (cache) => cache.group('cache_hosts')],
  ['string or a Buffer', (cache) => cache.fragment('a', () => undefined)],
])('misuse is refused: %s', async (text, call) => {
  await expect(call(openCache(VALUES))).rejects.toMatchObject(coded('INVALID_ARGUMENT', text));
});

test('an EJS fragment is shared by logged-in visitors, whose pages are not cached', async () => {
  let renders = 0;
  const sidebar = () => ejs.render('<nav><%= title %> <%= n %></nav>', { title: 'A&B', n: ++renders }, { async: true });
  const page = "<%= user %><%- await cache.fragment('sidebar', sidebar, { tags: ['menu'] }) %>";
  const site = await openSite({
    config: { cache_views: { sidebar: 60, logo: 60 } },
    routes: (app, cache) =>
      app.get('/', async (req, res) =>
        res.send(await ejs.render(page, { user: req.get('cookie'), cache, sidebar }, { async: true })),
      ),
  });
  const visit = async (user) => (await site.get('/', { cookie: `session=${user}` })).text;
  expect([await visit('a'), await visit('b')]).toEqual([
    'session=a<nav>A&amp;B 1</nav>',
    'session=b<nav>A&amp;B 1</nav>',
  ]);
  await site.cache.purge({ tags: ['menu'] });
  expect(await visit('a')).toBe('session=a<nav>A&amp;B 2</nav>');
  (await site.cache.fragment('logo', () => Buffer.from([255]))).fill(0);
  expect(await site.cache.fragment('logo', () => '')).toStrictEqual(Buffer.from([255]));
});
