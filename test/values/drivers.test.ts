import { expect, test, vi } from 'vitest';
import { eventually, gate, openCache, travel } from '../support/cache.js';
import { coded, describeDrivers } from './support.js';

const RICH = { at: new Date(5), map: new Map([[1, new Set(['a'])]]), bytes: Buffer.from([0, 255]), big: 2n ** 70n };

describeDrivers(['memory', 'file', 'shared', 'redis', 'memcached', 'mongodb'], (driver, place) => {
  const open = (config = {}) => openCache({ ...place(), cache_values: { default: 60 }, ...config });

  test.each(['64MB', false])('stores any value under any name, with cache_memory %s', async (cache_memory) => {
    const { values } = open({ cache_memory });
    const names = ['', ' ', '../../x', 'a\r\nb\0', '__proto__', '\ud800', '\ud801', 'é'.repeat(5000), 'A', 'a'];
    const stored = [0, false, '', null, undefined, RICH, -0, [], {}, 'text'];
    for (const [index, name] of names.entries()) expect(await values.set(name, stored[index])).toBe(true);
    for (let round = 0; round < 2; round++) expect(await values.getMany(names)).toStrictEqual(stored);
    expect(await values.hasMany([...names, 'other'])).toEqual([...names.map(() => true), false]);
    await values.delete('a');
    expect([await values.get('a'), await values.has('a'), await values.has('A')]).toEqual([undefined, false, true]);
  });

  test('keeps groups, names and ids apart', async () => {
    const cache = open({ cache_other: { default: 60 } });
    const items = [
      { name: 'a' },
      { name: 'a', id: '' },
      { name: 'a', id: 1 },
      { name: 'a#"1"' },
      { name: 'a', id: [1] },
    ];
    await cache.values.setMany(items.map((item, value) => ({ ...item, value })));
    await cache.group('cache_other').set('a', 'other');
    expect(await cache.values.getMany(items)).toEqual([0, 1, 2, 3, 4]);
    expect(await cache.values.get('a', { id: '1' })).toBe(2);
    await cache.purge({ group: 'cache_values', name: 'a' });
    expect(await cache.values.hasMany(items)).toEqual([false, false, false, true, false]);
    expect(await cache.group('cache_other').get('a')).toBe('other');
  });

  test('add, replace and setIfUnchanged store only when their condition holds', async () => {
    const { values } = open();
    expect([await values.replace('a', 1), await values.add('a', 0), await values.add('a', 3)]).toEqual([
      false,
      true,
      false,
    ]);
    const first = await values.getWithToken('a');
    expect(first.value).toBe(0);
    expect(await values.replace('a', 0)).toBe(true);
    expect(await values.setIfUnchanged('a', 4, first.token)).toBe(false);
    const { token } = await values.getWithToken('a');
    expect([await values.setIfUnchanged('a', 5, token), await values.setIfUnchanged('a', 6, token)]).toEqual([
      true,
      false,
    ]);
    expect(await values.addMany({ a: 7, b: 8 })).toEqual([false, true]);
    expect(await values.replaceMany(new Map(Object.entries({ b: 9, c: 10 })))).toEqual([true, false]);
    expect(await values.getMany(['a', 'b', 'c'])).toEqual([5, 9, undefined]);
    await values.deleteMany(['a', 'b']);
    expect(await values.getWithToken('a')).toBeUndefined();
  });

  test('counters keep their expiry and tags, and refuse what is no number', async () => {
    const { values } = open();
    expect(await values.increment('n', { ttl: 100, tags: ['t'] })).toBe(1);
    travel(30_000);
    expect([await values.increment('n', 5, { ttl: 100 }), await values.decrement('n', 7.5)]).toEqual([6, -1.5]);
    const { ttl, tags } = await values.metadata('n');
    expect([ttl > 0 && ttl <= 70.1, tags]).toEqual([true, ['t']]);
    expect(await values.incrementMany(['x', { name: 'y', by: 3 }])).toEqual([1, 3]);
    expect(await values.decrementMany(['x', 'y'])).toEqual([0, 2]);
    await values.setMany({ text: '1', top: Number.MAX_SAFE_INTEGER });
    await expect(values.increment('text')).rejects.toMatchObject(coded('NOT_A_NUMBER', '"text"'));
    await expect(values.increment('top')).rejects.toMatchObject(coded('NOT_A_NUMBER'));
    expect(await values.get('text')).toBe('1');
  });

  test('TTLs run from half a second to for ever, and touch starts them again', async () => {
    const { values } = open({ cache_memory: false });
    const began = Date.now();
    await values.setMany([0.5, '365d', 'forever'].map((ttl) => ({ name: String(ttl), value: 1, ttl })));
    await eventually(async () => expect(await values.has('0.5')).toBe(false));
    expect(Date.now() - began).toBeGreaterThanOrEqual(490);
    const [year, forever] = await values.metadataMany(['365d', 'forever']);
    expect(year.ttl / 86_400).toBeCloseTo(365, 1);
    expect(forever).toMatchObject({ ttl: Number.POSITIVE_INFINITY, expires: undefined, serializer: 'v8' });
    expect(await values.touchMany(['0.5', '365d', { name: 'forever', ttl: '1h' }])).toEqual([false, true, true]);
    const [again, hour] = await values.metadataMany(['365d', 'forever']);
    expect(again.expires - year.expires).toBeGreaterThan(300);
    expect(hour.ttl / 3600).toBeCloseTo(1, 1);
  });

  test('tags can be read, replaced and purged, and a group cleared', async () => {
    const cache = open({ cache_values: { default: { ttl: 60, tags: ['rule'] } } });
    const { values } = cache;
    await values.setMany({ a: 1, 'p.1': 2, px1: 3 }, { tags: ['old'] });
    expect([await values.setTags('a', ['new']), await values.setTags('none', ['new'])]).toEqual([true, false]);
    expect([await values.getTags('a'), await values.getTags('none')]).toEqual([['rule', 'new'], undefined]);
    await values.clear({ prefix: 'p.' });
    expect(await values.hasMany(['a', 'p.1', 'px1'])).toEqual([true, false, true]);
    await cache.purge({ tags: ['old'] });
    expect(await values.hasMany(['a', 'px1'])).toEqual([true, false]);
    await cache.group('cache_other').set('a', 1, { ttl: 60 });
    await values.clear();
    expect([await values.has('a'), await cache.group('cache_other').has('a')]).toEqual([false, true]);
    await cache.purge({ all: true });
    expect(await cache.group('cache_other').has('a')).toBe(false);
  });

  test.each(['delete', 'set'])('a load that began before a %s cannot write back', async (verb) => {
    const { values } = open();
    const { opened, open: finish } = gate();
    const load = vi.fn(() => opened);
    const loading = values.getOrSet('a', load);
    await eventually(() => expect(load).toHaveBeenCalled());
    await (verb === 'set' ? values.set('a', 'new') : values.delete('a'));
    finish('old');
    expect([await loading, await values.get('a')]).toEqual(['old', verb === 'set' ? 'new' : undefined]);
  });

  test('does what its capabilities say, and refuses the rest', async () => {
    const cache = open();
    const { values } = cache;
    await values.setMany([
      { name: 'a', value: RICH },
      { name: 'a', id: 7, value: 0 },
      { name: 'gone', value: 1 },
    ]);
    await cache.wrap('method', () => 1, { group: 'cache_values' })();
    await values.clear({ name: 'gone' });
    const list = async () => {
      const items = [];
      for await (const item of values) items.push(item);
      return items.sort((a, b) => String(a.id).localeCompare(String(b.id)));
    };
    const can = await values.capabilities();
    expect(can).toMatchObject({ atomic: true, counters: true, tags: true, iterate: driver !== 'memcached' });
    const calls = {
      iterate: [
        list,
        [
          { name: 'a', id: '7', value: 0 },
          { name: 'a', id: undefined, value: RICH },
        ],
      ],
      prune: [() => values.prune(), expect.any(Number)],
      optimize: [() => values.optimize(), undefined],
      space: [() => values.space(), { total: expect.any(Number), available: expect.any(Number) }],
    };
    for (const [name, [call, result]] of Object.entries(calls)) {
      if (can[name]) expect(await call()).toEqual(result);
      else await expect(call()).rejects.toMatchObject(coded('UNSUPPORTED', driver));
    }
    expect(await values.get('a')).toEqual(RICH);
  });

  test.skipIf(driver === 'memory')('another cache sees writes, deletes and method results', async () => {
    const config = { ...place(), cache_values: { default: 60 } };
    const [here, there] = [openCache(config), openCache(config)];
    await here.values.setMany({ a: 1, b: 1 });
    expect(await there.values.getMany(['a', 'b'])).toEqual([1, 1]);
    await Promise.all([here.values.set('a', 2), here.values.delete('b')]);
    travel(1000);
    expect(await there.values.getMany(['a', 'b'])).toEqual([2, undefined]);
    await here.wrap('rich', () => RICH, { ttl: 60 })();
    expect(await there.wrap('rich', () => 'ran again', { ttl: 60 })()).toStrictEqual(RICH);
  });
});
