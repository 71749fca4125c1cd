import { describe, expect, test } from 'vitest';
import { inspectCommand } from '../../src/cli/backends/inspect.js';
import { folderWith, runHere } from '../cli/support.js';
import { openCache, travel } from '../support/cache.js';
import { hasBackend } from '../support/servers/index.js';
import { openSite } from '../support/site.js';
import { configFor, DRIVERS, openAdmin } from './support.js';

const URL = 'http://shop.example/a';
const HOST = { host: 'shop.example' };
const variantsOf = async (cache, url = URL) => (await cache.inspect(url)).map(({ variant }) => variant);

async function visit(site, ...visits) {
  for (const headers of visits) await site.get(headers.path ?? '/a', { ...HOST, ...headers });
  await site.cache.flush();
}

describe.each(DRIVERS)('on %s', (driver) => {
  test.runIf(['file', 'shared'].includes(driver) || hasBackend(driver))('every process sees each variant', async () => {
    const rule = { ttl: 600, tags: ['t'], vary: ['accept-language'] };
    const config = { ...(await configFor(driver)), cache_pages: { default: rule } };
    const site = await openSite({ config });
    await visit(site, { 'accept-language': 'de' }, { 'accept-language': 'fr' }, {}, { path: '/b' });
    const copies = ['accept-language: de', 'accept-language: fr', 'no accept-language'].map((variant) => ({
      status: 200,
      age: expect.any(Number),
      ttl: expect.any(Number),
      size: 'run 1 of /a'.length,
      tags: ['t'],
      variant,
    }));
    const other = openCache(config);
    expect([await site.cache.inspect(URL), await other.inspect(URL)]).toEqual([copies, copies]);
    expect(other.stats()).toMatchObject({ rules: [], memory: { entries: 0 } });
    const { data, text } = await runHere(inspectCommand, folderWith({ 'xcacheconf.json': config }), {}, [URL]);
    expect(data.copies).toEqual(copies);
    expect(text).toMatch(/3 copies of.*200 +\d+s +\d+s +11 B +t +accept-language: de/s);
    await other.purge({ tags: ['t'] });
    expect([await site.cache.inspect(URL), site.runs]).toEqual([[], 4]);
  });
});

test('age and ttl follow the clock, a stale copy is shown and not refreshed, and an expired one is gone', async () => {
  const site = await openSite({ config: { cache_pages: { default: { ttl: 600, stale_while_revalidate: 600 } } } });
  await visit(site, {});
  const before = site.cache.stats();
  travel(700_000);
  const [{ age, ttl, variant }] = await site.cache.inspect(URL);
  expect([Math.floor(age / 100), age + ttl, variant]).toEqual([7, 600, undefined]);
  await site.cache.flush();
  expect([site.runs, site.cache.stats()]).toEqual([1, before]);
  travel(600_000);
  expect(await site.cache.inspect(URL)).toEqual([]);
});

test('a URL is found under ignored parameters, behind a proxy and by its path, and never on another host', async () => {
  const site = await openSite({ config: { cache_ignore_params: ['utm_*'], cache_pages: { default: 'forever' } } });
  await visit(site, { 'x-forwarded-proto': 'https' }, { host: 'other.example' }, { path: '/a?b=1' });
  expect(await site.cache.inspect('https://Shop.example:443/a?utm_source=x')).toMatchObject([
    { ttl: 'forever', variant: 'http://shop.example; x-forwarded-proto https' },
  ]);
  expect(await variantsOf(site.cache, '/a')).toHaveLength(2);
  expect(await variantsOf(site.cache, 'http://third.example/a')).toEqual([]);
});

test('copies under the key option are found by a process that never saw them', async () => {
  const config = { ...(await configFor('file')), cache_pages: { default: 600 } };
  const site = await openSite({ config, options: { key: (req) => req.headers['x-shop'] } });
  await visit(site, { 'x-shop': 'secret-1' }, { 'x-shop': 'secret-2' }, { 'x-shop': 'secret-3', path: '/b' });
  expect(await variantsOf(openCache(config))).toEqual(Array(2).fill(expect.stringMatching(/^key #.{3}$/)));
});

test.each([
  ['a login cookie', { config: { cache_only_not_logged_pages: false } }, { cookie: 'session=secret' }],
  ['a token', { config: { cache_only_not_logged_pages: false } }, { authorization: 'Bearer secret' }],
  ['a key on an API key', { options: { key: (req) => req.headers['x-api-key'] } }, { 'x-api-key': 'secret' }],
  ['a key on a cookie', { options: { key: (req) => req.headers.cookie } }, { cookie: 'who=secret' }],
  ['a key on req.user', { options: { key: (req) => req.user?.id } }, { 'x-test-id': 'secret' }],
  ['Vary: Cookie', { vary: 'Cookie' }, { cookie: 'who=secret' }],
  ['Vary on an API key', { vary: 'X-Api-Key' }, { 'x-api-key': 'secret' }],
])('the page of one visitor, by %s, is left out', async (_name, { vary, ...setup }, headers) => {
  const logIn = (req, _res, next) => {
    if (req.headers['x-test-id']) req.user = { id: req.headers['x-test-id'] };
    next();
  };
  const routes = (app) => app.use((_req, res, next) => (vary ? res.vary(vary) : res) && next());
  const site = await openSite({ ...setup, routes, before: (app) => app.use(logIn) });
  await visit(site, headers, headers);
  expect([site.runs, await site.cache.inspect(URL)]).toEqual([1, []]);
  await visit(site, {});
  expect(await site.cache.inspect(URL)).toHaveLength(1);
});

test('a variant shows a short word, and hides what could be a secret', async () => {
  const site = await openSite({
    config: { cache_pages: { default: { ttl: 60, cookies: ['lang'], vary: ['x-plan'] } } },
  });
  await visit(site, { cookie: 'lang=de-AT', 'x-plan': 'pro' }, { cookie: 'lang=secret', 'x-plan': 'secret' });
  expect((await variantsOf(site.cache)).sort()).toEqual([
    'cookie lang=de-AT; x-plan: pro',
    expect.stringMatching(/^cookie lang=…; x-plan: … #.{3}$/),
  ]);
});

test('it says why it cannot answer', async () => {
  const site = await openAdmin();
  await expect(site.cache.inspect('Catalog_find')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  expect(await site.call('inspect', {})).toMatchObject({ status: 400, text: expect.stringContaining('path or a URL') });
  const pages = { cache_pages: { default: 60 } };
  expect(await openCache({ ...pages, cache_driver: 'dummy' }).inspect(URL)).toEqual([]);
  const drivers = { own: () => Promise.reject(new Error('refused')) };
  await expect(openCache({ ...pages, cache_driver: 'own' }, { drivers }).inspect(URL)).rejects.toThrow(/own.*refused/);
  const folder = folderWith({ 'xcacheconf.json': { ...pages, cache_driver: 'memory' } });
  expect((await runHere(inspectCommand, folder, {}, [URL])).failure.code).toBe('UNSUPPORTED');
  await site.cache.close();
  await expect(site.cache.inspect(URL)).rejects.toMatchObject({ code: 'CLOSED' });
});
