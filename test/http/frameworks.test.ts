import { createServer } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { rateLimit } from 'express-rate-limit';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { createProxyMiddleware } from 'http-proxy-middleware';
import Koa from 'koa';
import { pinoHttp } from 'pino-http';
import { describe, expect, test } from 'vitest';
import { eventually, openCache, travel } from '../support/cache.js';
import { openSite, serve } from '../support/site.js';

const config = { cache_pages: { default: { ttl: 60, stale_while_revalidate: 600 } } };

/** Each gives a listener whose pages are what `answer(request, response, host)` returns, for its own objects. */
const FRAMEWORKS = {
  async Fastify(front, answer) {
    const app = Fastify({ trustProxy: true, serverFactory: (handler) => createServer(front(handler)) });
    await app.all('/*', async (request, reply) => answer(request, reply, request.host)).ready();
    return app.server.listeners('request')[0];
  },
  Koa(front, answer) {
    const app = new Koa({ proxy: true }).use((ctx) => Object.assign(ctx, { body: answer(ctx, ctx, ctx.host) }));
    return front(app.callback());
  },
  Hono(front, answer) {
    const app = new Hono().all('*', (c) => c.text(answer(c, c, c.req.header('x-forwarded-host'))));
    return front(getRequestListener(app.fetch, { overrideGlobalObjects: false }));
  },
};

describe.each(Object.keys(FRAMEWORKS))('%s', (name) => {
  async function open(options) {
    const cache = openCache(config);
    let runs = 0;
    const answer = (request, response, host) => {
      cache.control(response, { tags: ['shop'] });
      return `${++runs} ${cache.isRefresh(request) ? 'refresh' : 'visit'} ${host}`;
    };
    const site = await serve(await FRAMEWORKS[name]((app) => cache.listener(app, options), answer));
    const get = async (host = 'a.test') => (await site.get('/', { 'x-forwarded-host': host })).text;
    return { cache, site, get };
  }

  test('hits, tags, refreshes and writes', async () => {
    const { cache, site, get } = await open();
    expect([await get(), await get(), await get('b.test')]).toEqual([
      '1 visit a.test',
      '1 visit a.test',
      '2 visit b.test',
    ]);
    await cache.purge({ tags: ['shop'] });
    expect(await get()).toBe('3 visit a.test');
    travel(61_000);
    await eventually(async () => expect(await get()).toBe('4 refresh a.test'));
    await site.send('DELETE', '/');
    expect(await get()).toBe('6 visit a.test');
  });

  test('with trustProxy, a purge finds the page by its public URL', async () => {
    const { cache, get } = await open({ trustProxy: true });
    for (const host of ['a.test', 'b.test']) await get(host);
    await cache.purge({ url: 'https://a.test/' });
    expect([await get('b.test'), await get('a.test')]).toEqual(['2 visit b.test', '3 visit a.test']);
    // Frameworks differ on which of a list counts.
    expect(await get('b.test, c.test')).toMatch(/^4 /);
  });
});

test("control() does nothing under Hono's app.request(), which has no Node response", async () => {
  const cache = openCache(config);
  const app = new Hono().get('/', (c) => c.json([cache.control(c, { ttl: 5 }), cache.isRefresh(c)]));
  expect(await (await app.request('/')).json()).toEqual([null, false]);
});

test.each([
  [false, false],
  [0, false],
  [1, true],
  ['10.0.0.0/8, loopback', true],
  [['10.0.0.0/8'], false],
  [(address) => address === '127.0.0.1', true],
])('trustProxy: %s', async (trustProxy, isTrusted) => {
  const cache = openCache(config);
  const site = await serve(cache.listener((_req, res) => res.end('x'), { trustProxy }));
  const get = () => site.get('/', { 'x-forwarded-host': 'a.test' });
  await get();
  await cache.purge({ url: 'http://a.test/' });
  expect((await get()).cache).toBe(isTrusted ? 'fwd=uri-miss; stored' : 'hit');
});

test('misuse is refused by name', () => {
  const cache = openCache(config);
  expect(() => cache.listener(() => {}, { trustProxy: 'yes' })).toThrow(/trustProxy option .* yes/);
  expect(() => cache.listener(() => {}, { trustProxy: {} })).toThrow(/trustProxy option takes/);
  expect(() => cache.middleware({ trustProxy: true })).toThrow(/no option "trustProxy"/);
  expect(() => cache.isRefresh()).toThrow(/takes the request/);
});

test.each([
  ['/x.data', ['/x']],
  ['/x.data?p=2&index', ['/x', '/x?p=2']],
  ['/_root.data?index', ['/']],
])("React Router's action at %s purges %j", async (action, purged) => {
  const site = await openSite({ config: { cache_pages: { default: 60, glob: { '**/*.data': 0 } } } });
  const pages = ['/', '/x', '/x?p=2'];
  for (const page of pages) await site.get(page);
  await site.post(action);
  const responses = await Promise.all(pages.map((page) => site.get(page)));
  expect(pages.filter((_, at) => responses[at].cache !== 'hit')).toEqual(purged);
});

describe('a proxied server tags its pages', () => {
  async function openProxy(headers) {
    const upstream = await serve((_req, res) => res.writeHead(200, headers).end('page'));
    const target = `http://127.0.0.1:${upstream.port}`;
    return openSite({ routes: (app) => app.use(createProxyMiddleware({ target })) });
  }

  test.each([
    [{ 'Surrogate-Key': 'a  Product:7' }],
    [{ 'Cache-Tag': 'a, Product:7' }],
    [{ xkey: ['a', `b Product:7,${'c'.repeat(300)}`] }],
  ])('by %j', async (headers) => {
    const site = await openProxy(headers);
    await site.get('/');
    await site.cache.purge({ tags: ['Product'] });
    expect((await site.get('/')).cache).toBe('hit');
    await site.cache.purge({ tags: ['Product:7'] });
    expect((await site.get('/')).cache).toBe('fwd=uri-miss; stored');
  });

  test('by at most 1,000', async () => {
    const site = await openProxy({ xkey: Array.from({ length: 1001 }, (_, at) => at).join(' ') });
    expect((await site.get('/')).cache).toBe('fwd=uri-miss; detail=too-large');
  });
});

test("a refresh is neither charged to the visitor's rate limit nor logged as theirs", async () => {
  const cache = openCache(config);
  const lines = [];
  const log = pinoHttp(
    { customProps: (req) => ({ refresh: cache.isRefresh(req) }) },
    { write: (line) => lines.push(JSON.parse(line)) },
  );
  const limit = rateLimit({ limit: 3, windowMs: 3_600_000, skip: (req) => cache.isRefresh(req) });
  const site = await openSite({ cache, before: (app) => app.use(log, limit) });
  await site.get('/');
  travel(61_000);
  await site.get('/');
  await eventually(() => expect(lines.map(({ refresh }) => refresh).sort()).toEqual([false, false, true]));
  await cache.flush();
  expect(await site.get('/')).toMatchObject({ status: 200, text: 'run 2 of /' });
  expect((await site.get('/')).status).toBe(429);
});
