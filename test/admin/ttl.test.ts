import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import compression from 'compression';
import { expect, test } from 'vitest';
import { statsCommand } from '../../src/cli/backends/stats.js';
import { folderWith, runHere } from '../cli/support.js';
import { eventually, gate, openCache, travel } from '../support/cache.js';
import { openSite } from '../support/site.js';
import { configFor, openAdmin } from './support.js';

const TTL = 600_000;

/** `rounds` calls a method twice in each of so many lives of its entry. */
async function openMethod({ rule = 600, result = () => 1, config }) {
  const site = await openAdmin({ config: config ?? { cache_methods: { find: rule } } });
  let runs = 0;
  const find = site.cache.wrap('find', () => result(runs++));
  const rounds = async (count, between = () => travel(TTL + 1000)) => {
    for (let round = 0; round < count; round++) {
      await find();
      await site.cache.flush();
      await find();
      await between(find, site.cache);
    }
    return (await site.stats()).ttls;
  };
  return { site, rounds, runs: () => runs };
}

test.each([
  ['never', () => 1, { changed: 0, verdict: 'longer', advice: expect.stringContaining('longer TTL would save') }],
  ['always', (run) => run, { changed: 6, verdict: 'shorter', advice: expect.stringContaining('old content') }],
  ['now and then', (run) => Math.floor(run / 3), { changed: 2, verdict: 'fits' }],
])('a result that changes %s is judged so, with no run of its own', async (_name, result, judged) => {
  const { rounds, runs } = await openMethod({ result });
  expect(await rounds(7)).toMatchObject([
    { group: 'cache_methods', rule: 'exact:find', ttl: TTL, remade: 6, ...judged },
  ]);
  expect(runs()).toBe(7);
});

test('a change found long after the expiry is no proof of old content', async () => {
  const { rounds } = await openMethod({ result: (run) => run });
  expect(await rounds(7, () => travel(2.5 * TTL))).toMatchObject([{ remade: 6, changed: 6, verdict: 'unknown' }]);
});

test.each([
  ['stale_while_revalidate', TTL + 1000],
  ['refresh_ahead', TTL - 100_000],
])('a background run for %s counts', async (option, step) => {
  const { site, rounds, runs } = await openMethod({ rule: { ttl: 600, [option]: 200 } });
  for (const run of [1, 2, 3]) {
    await rounds(1, () => eventually(() => expect(runs()).toBe(run)));
    await site.cache.flush();
    if (run < 3) travel(step);
  }
  await eventually(async () => expect((await site.stats()).ttls).toMatchObject([{ remade: 2, changed: 0 }]));
});

test.each([
  ['a purge', (_find, cache) => cache.purge({ group: 'cache_methods' })],
  ['a soft purge', (_find, cache) => cache.purge({ group: 'cache_methods', soft: true })],
  ['invalidate()', (find) => find.invalidate()],
])('%s is no expiry, even when the next call comes after the TTL', async (_name, drop) => {
  const { rounds, runs } = await openMethod({ rule: { ttl: 600, stale_if_error: 6000 }, result: (run) => run });
  expect(await rounds(2, drop)).toEqual([]);
  expect(await rounds(3, (...args) => drop(...args).then(() => travel(TTL + 1000)))).toEqual([]);
  expect(runs()).toBe(5);
});

test('an edited TTL starts a new count', async () => {
  const folder = folderWith({ 'xcacheconf.json': { cache_methods: { find: 600 } } });
  const { site, rounds } = await openMethod({ config: folder });
  expect(await rounds(4)).toMatchObject([{ remade: 3 }]);
  writeFileSync(join(folder, 'xcacheconf.json'), JSON.stringify({ cache_methods: { find: 500 } }));
  await eventually(async () => expect((await site.stats()).ttls).toEqual([]));
  expect(await rounds(2)).toMatchObject([{ ttl: 500_000, remade: 1 }]);
});

test('a long tail of keys is sampled, and the sample lasts until they come back', async () => {
  const site = await openAdmin({ config: { cache_methods: { find: 600 } } });
  const find = site.cache.wrap('find', (id) => id);
  for (let round = 0; round < 2; round++) {
    for (let id = 0; id < 600; id++) await find(id);
    travel(TTL + 100_000);
  }
  expect((await site.stats()).ttls).toMatchObject([{ remade: 500, changed: 0 }]);
});

test("a page's encoding and the dates in its headers are no change, but its body and its redirect are", async () => {
  const config = { ...(await configFor('file')), cache_pages: { '/same': 600, '/new': 600, '/moved': 600 } };
  const routes = (app, cache) => {
    app.use('/_cache', cache.admin({ authorize: () => true })).use(compression());
    app.use((req, res) => {
      res.set('Last-Modified', new Date(Date.now()).toUTCString());
      if (req.path === '/moved') res.status(301).location(`/to/${res.locals.run}`).end();
      else res.send(req.path === '/same' ? 'a'.repeat(2000) : `${'a'.repeat(2000)}${res.locals.run}`);
    });
  };
  const site = await openSite({ config, routes });
  for (const encoding of ['gzip', 'identity', 'gzip', 'br', 'br', 'gzip']) {
    for (const path of Object.keys(config.cache_pages)) await site.get(path, { 'accept-encoding': encoding });
    await site.cache.flush();
    travel(TTL + 1000);
  }
  const { ttls } = JSON.parse((await site.get('/_cache/stats?scope=all')).text);
  const shares = Object.fromEntries(ttls.map(({ rule, remade, changed }) => [rule, [changed, remade]]));
  expect(shares).toEqual({ 'exact:/same': [0, 3], 'exact:/new': [3, 3], 'exact:/moved': [5, 5] });
});

test('a process compares with the copy that another made, and the command line adds them up', async () => {
  const config = { ...(await configFor('file')), cache_methods: { find: 600 } };
  const caches = [openCache(config), openCache(config)];
  let version = 0;
  const finds = caches.map((cache) => cache.wrap('find', () => version));
  for (let round = 0; round < 5; round++) {
    version = Math.floor(round / 4);
    await finds[round % 2]();
    await caches[round % 2].flush();
    await finds[(round + 1) % 2]();
    travel(TTL + 1000);
  }
  for (const cache of caches) cache.admin({ authorize: () => true });
  const folder = folderWith({ 'xcacheconf.json': config });
  await eventually(async () =>
    expect((await runHere(statsCommand, folder, {})).text).toMatch(/exact:find +10m +4 +25\.0% +Too little/),
  );
});

test('a stale result that is read while it is refreshed still compares as unchanged', async () => {
  const [started, held] = [gate(), gate()];
  const result = (run) => {
    if (run > 0) started.open();
    return run > 0 ? held.opened.then(() => 1) : 1;
  };
  const { site, rounds } = await openMethod({ rule: { ttl: 600, stale_while_revalidate: 200 }, result });
  const find = site.cache.wrap('find', () => result(1));
  await rounds(1);
  await find();
  await started.opened;
  await find();
  held.open();
  await site.cache.flush();
  expect((await site.stats()).ttls).toMatchObject([{ remade: 1, changed: 0 }]);
});
