import { build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { openCache } from '../support/cache.js';
import { FRONTS, openSite } from '../support/site.js';
import { JSON_TYPE, openAdmin } from './support.js';

const PARSERS = {
  'no parser': () => [],
  'json()': (express) => [express.json()],
  'urlencoded()': (express) => [express.urlencoded({ extended: false })],
  'text()': (express) => [express.text({ type: '*/*' })],
  'raw()': (express) => [express.raw({ type: '*/*' })],
};

describe.each(FRONTS)('$name', (front) => {
  test.each([
    ['/_cache', '/_cache'],
    ['/ops/cache/', '/OPS/cache'],
    ['/:tenant/cache', '/acme/cache'],
    ['/', ''],
  ])('mounted at %s, it answers its routes and leaves the rest to the app', async (path, base) => {
    const site = await openAdmin({ front, path });
    for (const url of [base || '/', `${base}/`, `${base}/?a=1`])
      expect((await site.get(url)).text).toContain('<h1>xcache');
    for (const url of [`${base}/stats`, `${base}/stats/`]) {
      expect(JSON.parse((await site.get(url)).text).process.pid).toBe(process.pid);
    }
    expect(await site.send('HEAD', `${base}/metrics`)).toMatchObject({ status: 200, text: '' });
    expect((await site.get(`${base}/other`)).cache).toBe('fwd=uri-miss; stored');
    expect((await site.get(`${base}/other`)).cache).toBe('hit');
  });

  test.each(Object.keys(PARSERS))('it purges behind %s', async (parser) => {
    const before = (app, express) => PARSERS[parser](express).map((each) => app.use(each));
    const site = await openAdmin({ front, before, config: { cache_post: true } });
    for (let round = 0; round < 2; round++) {
      await site.get('/a');
      expect((await site.get('/a')).cache).toBe('hit');
      expect((await site.call('purge', { url: '/a' })).json).toEqual({ queued: false, cdn: [] });
      expect((await site.get('/a')).cache).toBe('fwd=uri-miss; stored');
    }
  });

  test.each(['', '/stats', '/metrics'])('/_cache%s is never cached, not even as the first request', async (route) => {
    const site = await openAdmin({ front, authorize: (req) => req.headers['x-key'] === 'yes' });
    const statuses = [];
    for (const key of ['no', 'yes', 'no', 'yes']) {
      const { status, headers } = await site.get(`/_cache${route}`, { 'x-key': key });
      expect(headers['cache-control']).toBe('no-store');
      statuses.push(status);
    }
    expect(statuses).toEqual([403, 200, 403, 200]);
    expect(site.cache.stats().memory.entries).toBe(0);
  });

  test.each([{ default: 60 }, { default: 0 }, {}])('only its first request is counted, under %j', async (rules) => {
    const site = await openAdmin({ front, config: { cache_pages: rules } });
    const names = [];
    site.cache.on('decision', ({ name }) => names.push(name));
    for (const route of ['', '/', '/stats', '/stats?t=1', '/metrics']) await site.get(`/_cache${route}`);
    await site.call('explain', { subject: '/a' });
    await site.call('purge', { all: true });
    expect(names).toEqual(['/_cache']);
  });
});

test('the same path on another host is still cached', async () => {
  const site = await openSite({
    routes(app, cache) {
      const admin = cache.admin({ authorize: () => true });
      app.use((req, res, next) => (req.hostname === 'admin.test' ? admin(req, res, next) : next()));
    },
  });
  expect((await site.get('/', { host: 'admin.test' })).text).toContain('<h1>xcache');
  await site.get('/', { host: 'shop.test' });
  expect((await site.get('/', { host: 'shop.test' })).cache).toBe('hit');
});

describe('authorize', () => {
  test.each([undefined, null, {}, { authorize: true }, () => true])('admin(%j) is refused', (options) => {
    expect(() => openCache().admin(options)).toThrow(/needs an authorize function/);
  });

  test('an unknown option is refused', () => {
    expect(() => openCache().admin({ authorize: () => true, path: '/' })).toThrow(/no option "path"/);
  });

  test.each([
    ['false', () => false, []],
    ['nothing', async () => {}, []],
    ['a string', () => 'true', [/type string. Only true admits/]],
    ['a user', async () => ({ name: 'ada' }), [/type object. Only true admits/]],
    ['a throw', () => JSON.parse('secret'), [/authorize option threw/]],
    ['a rejection', () => Promise.reject(new Error('secret')), [/authorize option threw: secret/]],
  ])('%s denies every route', async (_name, authorize, logs) => {
    const site = await openAdmin({ authorize });
    await site.get('/a');
    const responses = [
      ...(await Promise.all(['', '/stats', '/metrics'].map((route) => site.get(`/_cache${route}`)))),
      await site.call('explain', { subject: '/a' }),
      await site.call('purge', { all: true }),
    ];
    const refusal = { status: 403, text: '{"error":"You are not allowed to use this dashboard."}' };
    expect(responses).toMatchObject(Array(5).fill(refusal));
    expect((await site.get('/a')).cache).toBe('hit');
    expect(site.cache.logs).toEqual(logs.map((line) => expect.stringMatching(line)));
  });

  test('a promise of true admits', async () => {
    const site = await openAdmin({ authorize: async (req) => req.get('x-key') === 'yes' });
    expect((await site.get('/_cache', { 'x-key': 'yes' })).status).toBe(200);
  });
});

describe('changes', () => {
  test.each([
    [403, { 'sec-fetch-site': 'cross-site' }],
    [403, { 'sec-fetch-site': 'same-site' }],
    [403, { origin: 'http://other.test' }],
    [403, { origin: 'null' }],
    [403, { origin: 'http://shop.test:81', host: 'shop.test' }],
    [403, { origin: 'http://other.test', 'x-forwarded-host': 'other.test' }],
    [415, { 'content-type': 'text/plain; application/json' }],
    [415, { 'content-type': 'application/x-www-form-urlencoded' }],
    [200, { origin: 'https://shop.test', host: 'shop.test' }],
    [200, { 'sec-fetch-site': 'same-origin', origin: 'https://public.test' }],
    [200, { 'content-type': 'Application/JSON; charset=utf-8' }],
  ])('get %i with %j', async (status, headers) => {
    const site = await openAdmin();
    await site.get('/a');
    expect((await site.call('purge', { all: true }, headers)).status).toBe(status);
    expect((await site.get('/a')).cache === 'hit').toBe(status !== 200);
  });

  test('are POST only', async () => {
    const site = await openAdmin();
    for (const method of ['GET', 'PUT', 'DELETE']) {
      const response = await site.send(method, '/_cache/purge?all=true', JSON_TYPE);
      expect(response).toMatchObject({ status: 405, headers: { allow: 'POST' } });
    }
  });

  test.each([
    ['purge', '', /not valid JSON/],
    ['purge', '{"all":', /not valid JSON/],
    ['purge', 'null', /JSON object/],
    ['purge', '[]', /JSON object/],
    ['purge', '{}', /exactly one of/],
    ['purge', '{"all":"yes"}', /must be a boolean/],
    ['purge', '{"url":"products"}', /path or a URL/],
    ['purge', '{"__proto__":{"all":true}}', /no option/],
    ['explain', '{}', /takes a path/],
    ['explain', '{"url":"/a"}', /takes subject, group/],
    ['explain', '{"subject":"/a","headers":{"host":5}}', /must be a string/],
  ])('%s refuses the body %s', async (route, body, message) => {
    const site = await openAdmin();
    const response = await site.post(`/_cache/${route}`, body, JSON_TYPE);
    expect(response).toMatchObject({ status: 400, text: expect.stringMatching(message) });
  });

  test.each([
    ['announced', { 'content-length': 65_537 }, '{'],
    ['streamed', {}, ' '.repeat(65_537)],
  ])('a body that is %s as over 64 kB is refused before its end', async (_name, headers, start) => {
    const site = await openAdmin();
    const req = site.open('/_cache/purge', { ...JSON_TYPE, ...headers }, 'POST');
    const response = await new Promise((resolve, reject) =>
      req.on('response', resolve).on('error', reject).write(start),
    );
    req.destroy();
    expect(response.statusCode).toBe(413);
  });

  test('a closed cache says so', async () => {
    const site = await openAdmin();
    await site.cache.close();
    expect(await site.call('purge', { all: true })).toMatchObject({
      status: 503,
      text: expect.stringMatching(/closed/),
    });
  });
});

test('explain answers as cache.explain() does', async () => {
  const site = await openAdmin();
  const { json } = await site.call('explain', { subject: '/a?b=1', headers: { cookie: 'session=1' } });
  expect(json).toMatchObject({ cached: false, reason: 'logged-in', rule: { kind: 'default', ttl: 60 } });
});

test("the app's CORS and CDN headers do not apply to it", async () => {
  const shared = { 'Access-Control-Allow-Origin': '*', 'CDN-Cache-Control': 'max-age=60' };
  const site = await openAdmin({ before: (app) => app.use((_req, res, next) => res.set(shared) && next()) });
  const { headers } = await site.get('/_cache/stats');
  for (const name of Object.keys(shared)) expect(headers).not.toHaveProperty(name.toLowerCase());
});

test('importing xcache loads only the mount, and the dashboard never loads express', async () => {
  const options = { bundle: true, write: false, metafile: true, packages: 'external', platform: 'node', format: 'esm' };
  const { inputs } = (await build({ entryPoints: ['src/index.ts'], ...options })).metafile;
  const eager = new Set(['src/index.ts']);
  for (const file of eager) {
    for (const { path, kind } of inputs[file]?.imports ?? []) if (kind === 'import-statement') eager.add(path);
  }
  expect([...eager].filter((file) => file.startsWith('src/admin/'))).toEqual(['src/admin/mounts.ts']);
  expect(Object.values(inputs).flatMap(({ imports }) => imports.map(({ path }) => path))).not.toContain('express');
});
