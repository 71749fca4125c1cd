const { once } = require('node:events');
const { mkdtempSync, rmSync } = require('node:fs');
const { join } = require('node:path');
const express = require('express');
const { createCache, XCacheError } = require('xcache');
const { driverContract } = require('xcache/drivers');
const { json } = require('xcache/serializers');

// Jest runs a test in a realm of its own, where Node's own objects have other prototypes.

jest.setTimeout(60_000);

describe.each(['memory', 'file', 'redis'])('on %s', (cache_driver) => {
  const path = mkdtempSync(join(__dirname, '.store-'));
  const config = {
    cache_driver,
    cache_release: 'auto',
    cache_fallback: false,
    cache_timeout: 10,
    cache_hosts: { file: { path }, redis: { host: process.env.REDIS_HOST } },
    cache_pages: { glob: { '/a/**': 60 } },
    cache_methods: { default: 60 },
    cache_values: { default: 60 },
  };
  const problems = [];
  const logger = { info() {}, warn: (text) => problems.push(text), error: (text) => problems.push(text) };
  let cache;
  beforeAll(() => {
    cache = createCache({ config, logger });
  });
  afterEach(() => expect(problems.splice(0)).toEqual([]));
  afterAll(() => cache.close().then(() => rmSync(path, { recursive: true })));

  test('a page is cached and purged, and the dashboard loads', async () => {
    let runs = 0;
    const app = express().use('/admin', cache.admin({ authorize: () => true }));
    app.use(cache.middleware()).get('/a/b', (_req, res) => res.json({ runs: ++runs }));
    const server = app.listen(0, '127.0.0.1');
    await once(server, 'listening');
    const get = (url) => fetch(`http://127.0.0.1:${server.address().port}${url}`);
    const visit = async () => (await (await get('/a/b')).json()).runs;
    try {
      expect([await visit(), await visit()]).toEqual([1, 1]);
      await cache.purge({ all: true });
      expect(await visit()).toBe(2);
      expect((await get('/admin/')).status).toBe(200);
    } finally {
      server.close().closeAllConnections();
    }
  });

  test('a result comes back as it went in', async () => {
    const product = () => ({ at: new Date(5), sizes: new Map([['s', [1]]]), photo: Buffer.from('jpg') });
    const load = jest.fn(product);
    const find = cache.wrap('find', load);
    expect([await find({ id: 7 }), await find({ id: 7 })]).toStrictEqual([product(), product()]);
    await cache.values.set('product', product());
    expect(await cache.values.get('product')).toStrictEqual(product());
    expect(load).toHaveBeenCalledTimes(1);
  });

  test("Node's own objects serve as arguments and as results", async () => {
    const parsed = () => new Response('{"tags":["new"]}').json();
    const load = jest.fn(parsed);
    const find = cache.wrap('fetched', load);
    for (const call of [1, 2]) expect([call, await find(await parsed())]).toEqual([call, { tags: ['new'] }]);
    expect(load).toHaveBeenCalledTimes(1);
  });
});

test('the subpaths throw the errors of the main entry point', () => {
  expect(() => json({ unknown: true })).toThrow(XCacheError);
  expect(() => driverContract({})).toThrow(XCacheError);
});
