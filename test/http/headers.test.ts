import { describe, expect, test } from 'vitest';
import { openCache } from '../support/cache.js';
import { FRONTS, serve } from '../support/site.js';

const RULES = {
  '/split': { ttl: 60, browser_ttl: 0, cdn_ttl: '1h' },
  '/forever': 'forever',
  '/never': 0,
  '/origin': 'origin',
  '/missing': { ttl: 60, status: [200, 404] },
  glob: { '/page/*': 60 },
};

async function open(mounts, config) {
  const cache = openCache({ cache_pages: RULES, cache_post: true, ...config });
  const app = FRONTS[0].express();
  const site = { cache, runs: 0 };
  for (const mount of mounts) app.use(cache[mount]());
  app.use((req, res) => {
    site.runs++;
    const { status = 200, own, cookie, ttl } = req.query;
    if (own) res.set('Cache-Control', own);
    if (cookie) res.cookie('a', 'b');
    if (ttl) cache.control(res, { ttl });
    res.status(Number(status)).set('ETag', '"v"').send('x');
  });
  return Object.assign(site, await serve(app));
}

describe.each([[['middleware']], [['headers']], [['headers', 'middleware']], [['middleware', 'headers']]])(
  '%j',
  (mounts) => {
    test.each([
      ['GET', '/page/a', {}, 'public, max-age=60'],
      ['HEAD', '/page/a', {}, 'public, max-age=60'],
      ['GET', '/page/a', { 'if-none-match': '"v"' }, 'public, max-age=60'],
      ['GET', '/page/a?ttl=5m', {}, 'public, max-age=300'],
      ['GET', '/page/a?ttl=0', {}, 'no-cache, must-revalidate'],
      ['GET', '/page/a?own=max-age=7', {}, 'max-age=7'],
      ['GET', '/page/a?cookie=1', {}, 'private, no-cache, must-revalidate'],
      ['GET', '/page/a?cookie=1&own=public,s-maxage=9,max-age=7', {}, 'private, max-age=7'],
      ['GET', '/page/a', { cookie: 'session=1' }, 'private, no-cache, must-revalidate'],
      ['GET', '/page/a', { authorization: 'Basic eA==' }, 'private, no-cache, must-revalidate'],
      ['POST', '/page/a', {}, 'no-cache, must-revalidate'],
      ['DELETE', '/page/a', {}, 'no-cache, must-revalidate'],
      ['GET', '/page/a?status=500', {}, 'no-cache, must-revalidate'],
      ['GET', '/page/a?status=404', {}, 'no-cache, must-revalidate'],
      ['GET', '/missing?status=404', {}, 'max-age=60'],
      ['GET', '/split', {}, 'public, max-age=0, s-maxage=3600'],
      ['GET', '/forever', {}, 'public, max-age=31536000'],
      ['GET', '/never', {}, 'no-cache, must-revalidate'],
      ['GET', '/origin', {}, undefined],
      ['GET', '/no-rule', {}, undefined],
    ])('%s %s %j', async (method, path, headers, expected) => {
      const site = await open(mounts);
      for (let count = 0; count < 2; count++) {
        const sent = (await site.send(method, path, headers)).headers;
        expect(sent['cache-control']).toBe(expected);
        expect(sent['cdn-cache-control']).toBe(path === '/split' ? 'max-age=3600' : undefined);
      }
    });
  },
);

test('headers() stores nothing', async () => {
  const site = await open(['headers']);
  await site.get('/page/a');
  await site.get('/page/a');
  expect([site.runs, site.cache.stats().memory.entries]).toEqual([2, 0]);
});

test('Cache-Status gives the reason, and can be turned off', async () => {
  const site = await open(['middleware']);
  expect((await site.get('/no-rule')).headers['cache-status']).toBe('xcache; fwd=bypass; detail=no-rule');
  expect((await site.send('PUT', '/page/a')).headers['cache-status']).toBe('xcache; fwd=method; detail=method');
  const quiet = await open(['middleware'], { cache_status_header: false });
  for (const path of ['/no-rule', '/never', '/page/a', '/page/a'])
    expect((await quiet.get(path)).cache).toBeUndefined();
});

test('explain() foretells the headers, and names the rules that lost', async () => {
  const site = await open(['middleware'], { cache_pages: { ...RULES, default: 5 } });
  const explained = site.cache.explain('/split?x=1');
  expect(explained).toMatchObject({
    cached: true,
    ttl: 60,
    rule: { kind: 'exact' },
    beaten: [{ kind: 'default', ttl: 5 }],
  });
  const { headers } = await site.get('/split?x=1');
  expect(explained.headers).toEqual({
    'Cache-Control': headers['cache-control'],
    'CDN-Cache-Control': headers['cdn-cache-control'],
  });
  expect(site.cache.explain('https://a.test/split', { headers: { Cookie: 'sid=1' } })).toMatchObject({
    cached: false,
    reason: 'logged-in',
  });
  expect(site.cache.explain('Catalog_find')).toMatchObject({ group: 'cache_methods', reason: 'no-rule' });
});
