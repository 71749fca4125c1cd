import { describe, expect, onTestFinished, test } from 'vitest';
import { createCache } from 'xcache';
import { eventually, gate, openCache, tempFolder } from '../support/cache.js';
import { freePort, hasProgram, startRedis } from '../support/servers/index.js';
import { openSite, serve } from '../support/site.js';
import { MOCKED, startMock, TOKEN } from './mocks.js';

const A = { tags: ['a'] };
const numbered = (count) => Array.from({ length: count }, (_, index) => `t${index}`);

async function open(name, intercept, options = {}) {
  const mock = await startMock(name, intercept);
  const cache = openCache({ cache_cdn: { ...mock.config, ...options } });
  const errors = [];
  cache.on('error', (error) => errors.push(error));
  return { mock, cache, errors };
}

describe.each(MOCKED)('%s', (name) => {
  test('many tags go in as few requests as the limit allows', async () => {
    const { mock, cache } = await open(name);
    expect((await cache.purge({ tags: numbered(1000) })).cdn).toEqual([{ name, ok: true }]);
    expect(mock.purges.flatMap(({ keys }) => keys).sort()).toEqual(numbered(1000).sort());
    expect(mock.requests).toBe(name === 'fastly' ? 4 : 10);
  });

  test('a refusal is reported once, without the token, and not tried again', async () => {
    const message = `Bad token ${TOKEN}`;
    const { mock, cache, errors } = await open(name, () => ({
      status: 403,
      json: { msg: message, errors: [{ message }] },
    }));
    const { cdn } = await cache.purge(A);
    expect(cdn).toEqual([{ name, ok: false, error: expect.stringContaining('status 403: Bad token ***') }]);
    expect([mock.requests, errors.map(({ code }) => code)]).toEqual([1, ['CDN_PURGE_FAILED']]);
    expect(JSON.stringify([cdn, cache.logs, errors[0].stack])).not.toContain(TOKEN);
  });

  test.each([
    ['a 200 that confirms nothing', { status: 200 }],
    ['a redirect', { status: 307, headers: { Location: '/elsewhere' } }],
  ])('%s is a failure', async (_what, answer) => {
    const { mock, cache } = await open(name, () => answer);
    expect([(await cache.purge(A)).cdn[0].ok, mock.requests]).toEqual([false, 1]);
  });
});

test('a 5xx and a dropped connection are tried again', async () => {
  const { mock, cache, errors } = await open('fastly', (number, req) => {
    if (number === 2) req.socket.destroy();
    return number <= 2 ? { status: 503 } : undefined;
  });
  expect([(await cache.purge(A)).cdn[0].ok, mock.requests, errors]).toEqual([true, 3, []]);
});

test('retries are bounded', async () => {
  const { mock, cache } = await open('fastly', () => ({ status: 500 }), { retries: 1 });
  expect([(await cache.purge(A)).cdn[0].error, mock.requests]).toEqual([expect.stringContaining('status 500'), 2]);
});

test('Retry-After is waited out', async () => {
  const times = [];
  const { cache } = await open('cloudflare', (number) => {
    times.push(performance.now());
    return number === 1 ? { status: 429, headers: { 'Retry-After': '1' } } : undefined;
  });
  expect((await cache.purge(A)).cdn[0].ok).toBe(true);
  expect(times[1] - times[0]).toBeGreaterThanOrEqual(1000);
});

test('under a rate limit, what waits gathers into the next request that is allowed', async () => {
  let isLimited = true;
  const { mock, cache, errors } = await open('cloudflare', () => (isLimited ? { status: 429 } : undefined), {
    retries: 1,
  });
  const purges = [];
  for (const [index, tag] of numbered(60).entries()) {
    purges.push(cache.purge({ tags: [tag] }));
    // More refusals than `retries` allows for other failures.
    if (index < 3) await eventually(() => expect(mock.requests).toBeGreaterThan(index));
  }
  await eventually(() => expect(mock.requests).toBeGreaterThan(3));
  isLimited = false;
  expect((await Promise.all(purges)).filter(({ cdn }) => !cdn[0].ok)).toEqual([]);
  expect(mock.purges.flatMap(({ keys }) => keys).sort()).toEqual(numbered(60).sort());
  // Only requests that had left before the refusal can go apart.
  expect(mock.purges.length).toBeLessThanOrEqual(5);
  expect(errors).toEqual([]);
});

test.each(['120', new Date(Date.now() + 3_600_000).toUTCString()])(
  'a long Retry-After fails this purge and the next at once (%#)',
  async (value) => {
    const { mock, cache } = await open('cloudflare', () => ({ status: 429, headers: { 'Retry-After': value } }));
    for (let purge = 0; purge < 2; purge++) expect((await cache.purge(A)).cdn[0].error).toMatch(/left alone for \d+ s/);
    expect(mock.requests).toBe(1);
  },
);

test.each([
  ['never answers', () => {}],
  ['never ends its answer', (_req, res) => res.write('{')],
])('an API that %s times out', async (_what, listener) => {
  const api = `http://127.0.0.1:${(await serve(listener)).port}`;
  const cache = openCache({ cache_cdn: { fastly: { service_id: 's', token: TOKEN, api }, timeout: 0.1, retries: 0 } });
  expect((await cache.purge(A)).cdn[0].error).toContain('no answer within 100 ms');
});

test('one failing CDN stops neither the others nor our own purge, and its password stays out', async () => {
  const mock = await startMock('fastly');
  const down = `127.0.0.1:${await freePort()}`;
  const withoutVcl = `127.0.0.1:${(await serve((_req, res) => res.end('the app'))).port}`;
  const varnish = { url: [`http://me:hunter2@${down}`, `http://${withoutVcl}`] };
  const site = await openSite({ config: { cache_cdn: { ...mock.config, varnish, retries: 0 } } });
  await site.get('/');
  const { cdn } = await site.cache.purge({ url: '/' });
  const error = expect.stringMatching(
    `^${down}: connect ECONNREFUSED ${down}; ${withoutVcl}: status 200: the VCL must`,
  );
  expect(cdn).toEqual([
    { name: 'varnish', ok: false, error },
    { name: 'fastly', ok: true },
  ]);
  expect((await site.get('/')).text).toBe('run 2 of /');
});

test('a burst takes four requests at a time, the waiting purges share, and soft stays apart from hard', async () => {
  const held = gate();
  const { mock, cache } = await open('cloudflare', () => held.opened);
  const results = Promise.all(numbered(104).map((tag, index) => cache.purge({ tags: [tag], soft: index % 2 === 1 })));
  await eventually(() => expect(mock.requests).toBe(4));
  held.open();
  expect((await results).filter(({ cdn }) => !cdn[0].ok)).toEqual([]);
  const soft = mock.purges.filter(({ isSoft }) => isSoft).flatMap(({ keys }) => keys);
  expect(soft.sort()).toEqual(
    numbered(104)
      .filter((_tag, index) => index % 2 === 1)
      .sort(),
  );
  expect(mock.requests).toBeLessThan(20);
});

test('a full queue fails the purges that find no room', async () => {
  const held = gate();
  const { cache } = await open('cloudflare', () => held.opened);
  const purges = numbered(22).map((batch) => cache.purge({ tags: numbered(1000).map((tag) => batch + tag) }));
  expect((await Promise.race(purges)).cdn[0].error).toContain('too many purges are waiting');
  held.open();
  expect((await Promise.all(purges)).filter(({ cdn }) => cdn[0].ok)).toHaveLength(20);
});

test('close() waits for a purge that nobody awaits', async () => {
  const { mock, cache } = await open('fastly', (number) => (number === 1 ? { status: 503 } : undefined));
  void cache.purge(A);
  await cache.close();
  expect(mock.purges).toEqual([{ keys: ['a'], isSoft: false }]);
});

test('when the purge reaches the CDN, no other cache on the backend still serves the old page', async () => {
  let refetched;
  const mock = await startMock('fastly', async () => {
    refetched = await other.get('/');
  });
  const config = { cache_driver: 'file', cache_hosts: { file: { path: tempFolder() } }, cache_cdn: mock.config };
  const [purger, other] = [openCache(config), await openSite({ config })];
  await purger.ready();
  await eventually(async () => expect((await other.get('/')).cache).toBe('hit'));
  const old = await other.get('/');
  await purger.purge({ url: '/' });
  expect(refetched.text).not.toBe(old.text);
});

test.skipIf(!hasProgram('redis-server'))('a purge made during an outage is forwarded again after it', async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  const mock = await startMock('fastly');
  const cache = openCache({ cache_driver: 'redis', cache_hosts: { redis: redis.entry }, cache_cdn: mock.config });
  await cache.ready();
  await redis.kill();
  expect(await cache.purge(A)).toEqual({ queued: true, cdn: [{ name: 'fastly', ok: true }] });
  expect(mock.purges).toHaveLength(1);
  await redis.restart();
  await eventually(() => expect(mock.purges.map(({ keys }) => keys)).toEqual([['a'], ['a']]));
});

test.each([{ timeout: 0 }, { timeout: 'forever' }, { retries: -1 }, { retries: 11 }])('%j is refused', (cache_cdn) => {
  expect(() => createCache({ config: { cache_cdn } })).toThrow(`cache_cdn.${Object.keys(cache_cdn)[0]}: expected`);
});
