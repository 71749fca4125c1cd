import { expect, test } from 'vitest';
import { simulate } from './simulation.js';
import { sleep } from './virtual-time.js';

// Orders of events that are too rare for the model test to find in a short run.

/** Pushes what came before off the journal's head. */
async function turnPage(cache) {
  await cache.purge({ tags: Array.from({ length: 100 }, (_tag, index) => `other ${index}`) });
}

test(
  'a process that slept through a purge, and finds its page of the journal gone, drops its memory',
  simulate(async ({ main, open }) => {
    const [sleeper, other] = [open(), open()];
    await sleeper.values.getOrSet('a', () => 'old', { tags: ['t'] });
    await other.purge({ tags: ['t'] });
    await turnPage(other);
    await sleep(61_000);
    expect(main.keys('journal:')).toEqual([]);
    expect(await sleeper.values.get('a')).toBeUndefined();
  }),
);

test(
  'a process that starts between the announcement of a purge and its effect still hears of it',
  simulate(async ({ open }) => {
    const [purger, other] = [open(), open()];
    await purger.values.set('a', 'old', { tags: ['t'] });
    purger.hold = (operation) => operation === 'delete' && sleep(100);
    const purging = purger.purge({ tags: ['t'] });
    await sleep(10);
    await turnPage(other);
    const newcomer = open();
    expect(await newcomer.values.get('a')).toBe('old');
    await purging;
    await sleep(1000);
    expect(await newcomer.values.get('a')).toBeUndefined();
  }),
);

test(
  'a copy that another process purges while the origin is failing does not stand in',
  simulate(async ({ open }) => {
    const settings = { cache_values: { default: { ttl: 1, stale_if_error: 60 } } };
    const [cache, other] = [open(settings), open(settings)];
    await cache.values.getOrSet('a', () => 'old', { tags: ['t'] });
    await sleep(2000);
    const fail = async () => {
      await other.purge({ tags: ['t'] });
      throw new Error('the origin failed');
    };
    await expect(cache.values.getOrSet('a', fail)).rejects.toThrow('the origin failed');
  }),
);

test(
  'a lookup that reads the tokens before an entry is written, and the slot after, does not compute again',
  simulate(async ({ open }) => {
    const [slow, other] = [open(), open()];
    await Promise.all([slow.ready(), other.ready()]);
    slow.hold = (_operation, key) => key.includes(':e:') && sleep(100);
    const reading = slow.values.getOrSet('a', () => 'second run');
    await sleep(10);
    await other.values.getOrSet('a', () => 'first run');
    expect(await reading).toBe('first run');
  }),
);

test(
  'a purge that arrives while a writer creates the token of that tag keeps the entry out',
  simulate(async ({ open }) => {
    const [writer, purger] = [open(), open()];
    await Promise.all([writer.ready(), purger.ready()]);
    writer.hold = (operation, key) => operation === 'swap' && key.includes(':t:tag:') && sleep(100);
    const writing = writer.values.getOrSet('a', () => 'old', { tags: ['t'] });
    await sleep(10);
    await purger.purge({ tags: ['t'] });
    await writing;
    await turnPage(purger);
    expect(await open().values.get('a')).toBeUndefined();
  }),
);

test(
  'a prefix purge holds after more of them than a token can list',
  simulate(async ({ open }) => {
    const cache = open();
    await cache.values.setMany({ purged: 'old', untouched: 'kept' });
    const read = () => open().values.getMany(['purged', 'untouched']);
    await cache.values.clear({ prefix: 'pur' });
    for (let count = 1; count < 64; count++) await cache.values.clear({ prefix: `other ${count}` });
    expect(await read()).toEqual([undefined, 'kept']);
    await cache.values.clear({ prefix: 'one more' });
    expect(await read()).toEqual([undefined, undefined]);
  }),
);
