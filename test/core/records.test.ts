import { crc32 } from 'node:zlib';
import { expect, test } from 'vitest';
import { simulate } from './simulation.js';

test(
  'an entry is stored in format version 2, as documented',
  simulate(async ({ main, open }) => {
    await open({ cache_serializer: 'json' }).values.set('a', 'text', { tags: ['t'] });
    const [key] = main.keys('xcache:default:e:cache_values:');
    const bytes = main.read(key);
    const bodyAt = 11 + bytes.readUInt32BE(7);
    expect([bytes.toString('latin1', 0, 3), bytes.readUInt32BE(3)]).toEqual(['XC\x02', crc32(bytes.subarray(7))]);
    const [writtenUnder, entry] = JSON.parse(bytes.toString('utf8', 11, bodyAt));
    expect([`xcache:default:${writtenUnder}`, bytes.toString('utf8', bodyAt)]).toEqual([key, '"text"']);
    const [text, time] = [expect.any(String), expect.closeTo(Date.now(), -2)];
    expect(entry.slice(0, 9)).toEqual([text, text, 0, time, 'cache_values', 'a', text, null, ['t']]);
    expect(entry.slice(9)).toEqual([time, 600_000, 600_000, 0, 0, 0, 0, 0, { serializer: 'json' }]);
  }),
);

const DAMAGE = {
  'a flipped bit': (bytes) => Buffer.concat([bytes.subarray(0, -1), Buffer.of(bytes.at(-1) ^ 1)]),
  'a lost half': (bytes) => bytes.subarray(0, bytes.length >> 1),
  'a later version': (bytes) => Buffer.concat([Buffer.from('XC\x03'), bytes.subarray(3)]),
  'no bytes': () => Buffer.alloc(0),
  "another key's record": (_bytes, other) => other,
};

test.each(Object.keys(DAMAGE))(
  '%s in an entry, a checkpoint or the journal is a miss, and is then repaired',
  simulate(async ({ main, open }, damage) => {
    for (const part of [':e:', ':purges:', ':journal']) {
      main.records.clear();
      const first = open();
      await first.values.getOrSet('a', () => 'old', { tags: ['t'] });
      await first.values.set('b', 'another value');
      // It does not reach the entry, but only its checkpoint says so.
      await first.values.clear({ prefix: 'other' });
      await first.close();
      const record = main.records.get(main.keys(part)[0]);
      record.bytes = DAMAGE[damage](record.bytes, main.read(main.keys(':e:')[1]));
      const cache = open({ cache_memory: false });
      const read = (value) => cache.values.getOrSet('a', () => value, { tags: ['t'] });
      expect([await read('new'), await read('newer'), cache.logs]).toEqual(['new', 'new', []]);
      await cache.close();
    }
  }),
);

test(
  'a purge reaches the groups on every driver, and no other namespace',
  simulate(async ({ open }) => {
    const cache_data = { default: 60, options: { driver: 'spare' } };
    const caches = ['shop', 'blog'].map((cache_namespace) => open({ cache_namespace, cache_data }));
    const groups = caches.flatMap((cache) => [cache.values, cache.group('cache_data')]);
    for (const target of [{ tags: ['t'] }, { all: true }]) {
      for (const group of groups) await group.set('a', 1, { tags: ['t'] });
      await caches[0].purge(target);
      expect(await Promise.all(groups.map((group) => group.get('a')))).toEqual([undefined, undefined, 1, 1]);
    }
  }),
);
