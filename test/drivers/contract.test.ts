import { describe, expect, it } from 'vitest';
import { driverContract } from '../../src/drivers/contract/index.js';
import { memoryDriver } from '../../src/drivers/memory/index.js';

const DAY = 86_400_000;

/** A sound driver, with some of its methods replaced. */
function withFault(fault) {
  return () => {
    const sound = memoryDriver({ maxSize: 4 * 1024 ** 2, options: {} });
    const methods = ['connect', 'get', 'set', 'delete', 'swap', 'close', 'keys', 'prune', 'optimize', 'space'];
    const bound = Object.fromEntries(methods.map((name) => [name, sound[name].bind(sound)]));
    return { maxValueSize: sound.maxValueSize, ...bound, ...fault(sound) };
  };
}

const manglesKeys = (mangle) => (sound) => ({
  get: (keys) => sound.get(keys.map(mangle)),
  set: (items) => sound.set(items.map((item) => ({ ...item, key: mangle(item.key) }))),
  delete: (keys) => sound.delete(keys.map(mangle)),
  swap: (key, expected, next) => sound.swap(mangle(key), expected, next),
});

const manglesItems = (mangle) => (sound) => ({
  set: (items) => sound.set(items.map((item) => ({ ...item, ...mangle(item) }))),
});

const checksThenWrites = (sound) => ({
  async swap(key, expected, next) {
    const [held] = await sound.get([key]);
    if (held?.toString('hex') !== expected?.toString('hex')) return false;
    await (next ? sound.set([{ key, ...next }]) : sound.delete([key]));
    return true;
  },
});

const FAULTS = [
  ['ignores deletes', 'stores, replaces', () => ({ delete: async () => {} })],
  ['stores text', 'binary and empty', manglesItems(({ bytes }) => ({ bytes: Buffer.from(bytes.toString()) }))],
  [
    'takes empty for absent',
    'binary and empty',
    (sound) => ({ get: async (keys) => (await sound.get(keys)).map((bytes) => (bytes?.length ? bytes : undefined)) }),
  ],
  ['cuts large values', 'maxValueSize', manglesItems(({ bytes }) => ({ bytes: bytes.subarray(0, 1024 ** 2 - 1) }))],
  ['cuts long keys', 'any string', manglesKeys((key) => key.slice(0, 1000))],
  ['ignores letter case', 'any string', manglesKeys((key) => key.toLowerCase())],
  ['replaces spaces', 'any string', manglesKeys((key) => key.replaceAll(' ', '_'))],
  ['encodes keys as UTF-8', 'UTF-8', manglesKeys((key) => Buffer.from(key).toString())],
  ['sorts batches', 'batch in order', (sound) => ({ get: (keys) => sound.get(keys.toSorted()) })],
  ['needs a first item', 'empty batches', (sound) => ({ set: async ([first]) => sound.set([{ ...first }]) })],
  ['rounds TTLs up', 'under a second', manglesItems(({ ttl }) => ({ ttl: Math.ceil(ttl / 60_000) * 60_000 }))],
  ['wraps long TTLs', 'a year', manglesItems(({ ttl }) => ({ ttl: ttl > 30 * DAY ? 1 : ttl }))],
  ['forgets on connect', 'connect()', (sound) => ({ connect: () => sound.close() })],
  ['always swaps', 'only if', () => ({ swap: async () => true })],
  [
    'gives swaps no TTL',
    'swap sets the TTL',
    (sound) => ({ swap: (key, expected, next) => sound.swap(key, expected, next && { ...next, ttl: DAY }) }),
  ],
  ['checks, then writes', 'simultaneous swaps', checksThenWrites],
  ['checks, then writes', 'counter', checksThenWrites],
  ['checks, then writes', 'against set', checksThenWrites],
  ['checks, then writes', 'against delete', checksThenWrites],
  ['tells the time in seconds', 'time()', () => ({ time: async () => Date.now() / 1000 })],
  ['takes a prefix for a glob', 'keys()', (sound) => ({ keys: (prefix) => sound.keys(prefix.replace('*', '')) })],
  ['prunes everything', 'prune()', (sound) => ({ prune: () => sound.close().then(() => 0) })],
  ['optimizes everything away', 'optimize()', (sound) => ({ optimize: () => sound.close() })],
  ['has more space than it has', 'space()', () => ({ space: async () => ({ total: 1, available: 2 }) })],
  ['stores although it says not', 'stores, replaces', () => ({ maxValueSize: 0 })],
];

describe('the driver contract', () => {
  it.concurrent.each(FAULTS)('fails a driver that %s, in the check on "%s"', async (_, check, fault) => {
    const find = (open) => driverContract(open).find(({ name }) => name.includes(check));
    await Promise.all([find(withFault(() => ({}))).run(), expect(find(withFault(fault)).run()).rejects.toThrow()]);
  });

  it("leaves others' keys alone, and none of its own behind", async () => {
    const shared = withFault(() => ({ close: async () => {} }))();
    await shared.set([{ key: 'a', bytes: Buffer.from('theirs'), ttl: DAY }]);
    const checks = driverContract(() => shared).filter(({ name }) => !name.includes('maxValueSize'));
    await Promise.all(checks.map(({ run }) => run()));
    const left = [];
    for await (const batch of shared.keys('')) left.push(...batch);
    expect(left).toEqual(['a']);
  });
});
