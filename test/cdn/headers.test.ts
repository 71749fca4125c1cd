import express from 'express';
import { describe, expect, test } from 'vitest';
import { openCache } from '../support/cache.js';
import { FRONTS, openSite, serve } from '../support/site.js';
import { startMock } from './mocks.js';

const tag_header = ['Surrogate-Key', 'Cache-Tag', 'xkey'];
const tagsOf = ({ headers }) => tag_header.map((name) => headers[name.toLowerCase()]);
const many = (count) => Array.from({ length: count }, (_, index) => `product:${1000 + index}`);

function siteWith({ front, headers = {}, tags = ['product:7'], rule = 60, cache_cdn = { tag_header } }) {
  const routes = (app, cache) =>
    app.use((_req, res, next) => {
      cache.control(res.set(headers), { tags });
      next();
    });
  return openSite({ front, config: { cache_cdn, cache_pages: { '/page': rule } }, routes });
}

describe.each(FRONTS)('$name', (front) => {
  test("a miss and a hit carry the rule's, the handler's and the app's own tags", async () => {
    const headers = { 'Surrogate-Key': 'mine blog', 'Cache-Tag': ['x, y', 'z'] };
    const site = await siteWith({ front, headers, tags: ['a B'], rule: { ttl: 60, tags: ['blog'] } });
    const expected = ['mine blog a%20B', 'x,y,z,blog,a%20%42', 'blog a%20B'];
    for (let visit = 0; visit < 3; visit++) expect(tagsOf(await site.get('/page'))).toEqual(expected);
    expect(site.runs).toBe(1);
  });

  test.each([
    ['a rule', '/page', 60],
    ['a rule of 0', '/page', 0],
    ['an origin rule', '/page', 'origin'],
    ['no rule', '/other', 60],
  ])("a handler's own public page carries tags under %s", async (_name, path, rule) => {
    const site = await siteWith({ front, rule, headers: { 'Cache-Control': 'public, max-age=600' } });
    const response = await site.get(path);
    expect([response.headers['cache-control'], response.headers.xkey]).toEqual(['public, max-age=600', 'product:7']);
  });
});

test('what no CDN may store carries no tags', async () => {
  const site = await siteWith({});
  const never = await siteWith({ rule: 0 });
  const responses = [await site.get('/page', { cookie: 'sid=1' }), await site.post('/page'), await never.get('/page')];
  expect(responses.flatMap(tagsOf).filter(Boolean)).toEqual([]);
});

test('a provider switches on its own header and no other', async () => {
  const site = await siteWith({ cache_cdn: (await startMock('cloudflare')).config });
  expect(tagsOf(await site.get('/page'))).toEqual([undefined, expect.stringMatching(/^product:7,xc~all~/), undefined]);
});

test('headers() sends tags, with a rule and without', async () => {
  const cache = openCache({ cache_cdn: { tag_header: 'xkey' }, cache_pages: { '/page': 60 } });
  const app = express().use(cache.headers(), (_req, res) => {
    cache.control(res, { tags: ['a'] });
    res.set('Cache-Control', 'public, max-age=5').end();
  });
  const { get } = await serve(app);
  expect([(await get('/page')).headers.xkey, (await get('/other')).headers.xkey]).toEqual(['a', 'a']);
});

test.each([
  ['xkey', { tags: many(700) }],
  ['Surrogate-Key', { headers: { 'Surrogate-Key': 'k'.repeat(1025) } }],
  ['Cache-Tag', { tags: many(1000).map((tag) => `long-${tag}`) }],
])('a page whose tags do not fit in %s is kept from the CDN, and still cached here', async (header, page) => {
  const site = await siteWith({ ...page, cache_cdn: { tag_header: header }, rule: { ttl: 60, cdn_ttl: 600 } });
  for (let visit = 0; visit < 2; visit++) {
    const { headers } = await site.get('/page');
    expect([headers['cache-control'], headers['cdn-cache-control']]).toEqual(['private, max-age=60', 'no-store']);
  }
  expect(site.runs).toBe(1);
});

test('the copy served after a soft purge has no lifetime at the CDN', async () => {
  const site = await siteWith({ rule: { ttl: 60, cdn_ttl: 600, stale_while_revalidate: 30 } });
  await site.get('/page');
  await site.cache.purge({ tags: ['product:7'], soft: true });
  const { text, headers } = await site.get('/page');
  expect([text, headers['cache-control'], headers['cdn-cache-control'], headers.xkey]).toEqual([
    'run 1 of /page',
    expect.stringMatching(/^public, max-age=\d+, stale-while-revalidate=30, s-maxage=0$/),
    'stale-while-revalidate=30, max-age=0',
    'product:7',
  ]);
});

test('tags that come too late for the header are warned of', async () => {
  const routes = (app, cache) => app.get('/', (_req, res) => cache.control(res.send('sent'), { tags: ['late'] }));
  const site = await openSite({ config: { cache_cdn: { tag_header } }, routes });
  await site.get('/');
  expect(site.cache.logs).toEqual([expect.stringContaining('after the headers were sent')]);
});
