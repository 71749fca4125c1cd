import { ServerResponse } from 'node:http';
import { gunzipSync } from 'node:zlib';
import serverlessExpress from '@codegenie/serverless-express';
import express from 'express';
import serverless from 'serverless-http';
import { describe, expect, test } from 'vitest';
import { FakeServer } from '../core/fake-server.js';
import { openCache, travel } from '../support/cache.js';
import { openSite } from '../support/site.js';

const ADAPTERS = {
  '@codegenie/serverless-express': (app) => serverlessExpress({ app }),
  'serverless-http': (app) => serverless(app),
};

describe.each(Object.keys(ADAPTERS))('%s', (adapter) => {
  describe.each(['middleware', 'listener'])('with %s()', (front) => {
    /** Instances share a backend, which answers a turn later. Between invocations theirs gets no answer, as when frozen. */
    function openInstance(server = new FakeServer(), parser = 'after') {
      const instance = { runs: 0, isFrozen: false };
      const around = async (_operation, _key, act) => {
        await new Promise((resolve) => setTimeout(resolve, 1));
        return instance.isFrozen ? Promise.reject(new Error('frozen')) : act();
      };
      const cache_pages = { default: { ttl: 60, stale_while_revalidate: 600, post: true } };
      const cache = openCache(
        { cache_driver: 'far', cache_lock_timeout: 600, cache_pages },
        { drivers: { far: server.driver({ around }) } },
      );
      const app = express().disable('x-powered-by');
      if (parser === 'before') app.use(express.json());
      if (front === 'middleware') app.use(cache.middleware());
      app.use(express.json(), (req, res) =>
        setTimeout(() => res.json([++instance.runs, req.body?.q, req.query.pad]), 10),
      );
      const handler = ADAPTERS[adapter](front === 'listener' ? cache.listener(app) : app);
      instance.invoke = async ({ method = 'GET', query = '', headers, body } = {}) => {
        instance.isFrozen = false;
        const http = { method, path: '/', sourceIp: '127.0.0.1' };
        const event = { version: '2.0', rawPath: '/', rawQueryString: query, requestContext: { http }, body };
        const cookies = headers?.cookie && [headers.cookie];
        const answer = await handler({ ...event, cookies, headers: { host: 'shop.test', ...headers } }, {});
        await cache.flush();
        instance.isFrozen = true;
        return { ...answer, cache: answer.headers['cache-status'] };
      };
      return instance;
    }

    test('after flush(), another instance has the page, headers and all', async () => {
      const server = new FakeServer();
      const [first, second] = [openInstance(server), openInstance(server)];
      const miss = await first.invoke();
      expect(miss.cache).toBe('xcache; fwd=uri-miss; stored');
      for (const instance of [second, second, first]) {
        const { body, cache, headers } = await instance.invoke();
        expect([body, cache]).toEqual([miss.body, expect.stringContaining('hit')]);
        expect({ ...headers, age: 0, 'cache-status': 0 }).toEqual({ ...miss.headers, age: 0, 'cache-status': 0 });
      }
    });

    test('a compressed hit arrives as binary', async () => {
      const { invoke } = openInstance();
      const request = { query: `pad=${'x'.repeat(2000)}`, headers: { 'accept-encoding': 'gzip' } };
      const miss = await invoke(request);
      const hit = await invoke(request);
      expect([hit.isBase64Encoded, gunzipSync(Buffer.from(hit.body, 'base64')).toString()]).toEqual([true, miss.body]);
    });

    test('flush() waits for a fill, and for a refresh', async () => {
      const server = new FakeServer();
      const [first, second] = [openInstance(server), openInstance(server)];
      for (const cookie of ['me=ann', 'me=bob']) await first.invoke({ headers: { cookie } });
      expect((await second.invoke()).body).toBe('[3,null,null]');
      travel(61_000);
      expect((await second.invoke()).cache).toContain('revalidating');
      expect(await openInstance(server).invoke()).toMatchObject({
        body: '[1,null,null]',
        cache: expect.stringContaining('hit'),
      });
    });

    test.each(['before', 'after'])('POSTs get their own answers, with the parser %s the cache', async (parser) => {
      const { invoke } = openInstance(undefined, parser);
      const answers = [];
      for (const q of ['a', 'b', 'a']) {
        const request = {
          method: 'POST',
          headers: { 'content-type': 'application/json' },
          body: JSON.stringify({ q }),
        };
        answers.push(
          JSON.parse((await invoke(request)).body)
            .slice(0, 2)
            .join(),
        );
      }
      expect(answers.slice(0, 2)).toEqual(['1,a', '2,b']);
      expect(answers[2]).toBe(parser === 'before' && front === 'middleware' ? '1,a' : '3,a');
    });
  });
});

test.each([
  ['lacks', undefined, 'fwd=bypass; detail=runtime'],
  ['never calls', ServerResponse.prototype._storeHeader, undefined],
])('on a runtime that %s a private method that we need, pages pass, with one warning', async (_, method, first) => {
  const hide = (_req, res, next) => {
    res._storeHeader = method;
    res.writeHead = (...args) => {
      res._storeHeader = ServerResponse.prototype._storeHeader;
      return ServerResponse.prototype.writeHead.apply(res, args);
    };
    next();
  };
  const site = await openSite({ before: (app) => app.use(hide) });
  const warnings = [];
  site.cache.on('warning', (warning) => warnings.push(warning));
  expect((await site.get('/')).cache).toBe(first);
  for (const run of [2, 3])
    expect(await site.get('/')).toMatchObject({ text: `run ${run} of /`, cache: 'fwd=bypass; detail=runtime' });
  expect(warnings).toEqual([expect.stringContaining('pages pass uncached')]);
});
