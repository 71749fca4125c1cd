import { gzipSync } from 'node:zlib';
import compression from 'compression';
import { buildSchema } from 'graphql/index.js';
import { createHandler } from 'graphql-http/lib/use/express';
import { describe, expect, test } from 'vitest';
import { openSite } from '../support/site.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const config = { cache_pages: { default: { ttl: 60, post: true } } };

describe.each(['before the cache', 'by the server'])('with the body parsed %s', (side) => {
  async function openApi() {
    const state = { count: 0, isDown: false };
    const schema = buildSchema('type Query { count: Int, stock: Int } type Mutation { add: Int }');
    const rootValue = {
      count: () => state.count,
      stock: () => (state.isDown ? Promise.reject(new Error('down')) : 5),
      add: () => ++state.count,
    };
    const site = await openSite({
      config,
      before: (app, express) => side === 'before the cache' && app.use(express.json()),
      routes: (app) => app.use(compression({ threshold: 0 })).all('/graphql', createHandler({ schema, rootValue })),
    });
    const send = (query, headers) => site.post('/graphql', JSON.stringify({ query }), { ...JSON_TYPE, ...headers });
    return { site, state, send };
  }

  test('every mutation runs, and purges the queries', async () => {
    const { send } = await openApi();
    for (const count of [0, 1, 2]) {
      for (const cache of ['fwd=uri-miss; stored', 'hit'])
        expect(await send('{count}')).toMatchObject({ cache, text: `{"data":{"count":${count}}}` });
      expect((await send('mutation{add}')).cache).toBe('fwd=bypass; detail=graphql-mutation');
    }
  });

  test('errors are not stored, and no query purges', async () => {
    const { site, state, send } = await openApi();
    await send('{count}');
    state.isDown = true;
    await send('{stock}', { 'accept-encoding': 'gzip' });
    await site.get('/graphql?query={stock}');
    state.isDown = false;
    for (const headers of [{ authorization: 'Bearer a' }, { 'x-api-key': 'k' }, { cookie: 'me=ann' }, {}])
      expect(await send('{stock}', headers)).toMatchObject({ text: '{"data":{"stock":5}}' });
    expect((await site.get('/graphql?query={stock}')).text).toBe('{"data":{"stock":5}}');
    expect((await send('{count}')).cache).toBe('hit');
    expect(site.cache.stats().reasons['graphql-errors']).toBe(2);
    await send('mutation{add}', { authorization: 'Bearer a' });
    expect((await send('{count}')).text).toBe('{"data":{"count":1}}');
  });
});

const BOTH = 'query A { a(text: "} mutation {") } mutation B($v: In = {x: 1}) { b }';
const WRITE = 'fwd=bypass; detail=graphql-mutation';
const OPAQUE = 'fwd=bypass; detail=graphql-unreadable';

test.each([
  ['/api', { query: '# mutation {\n query Q { mutation(a: """ \\""" } mutation { """) }' }, 'hit'],
  ['/api', { query: '\uFEFF fragment F on T { a }, # note\r mutation { ...F }' }, WRITE],
  ['/api', { query: 'subscription { a }' }, WRITE],
  ['/api', { query: BOTH, operationName: 'A' }, 'hit'],
  ['/api', { query: BOTH, operationName: 'B' }, WRITE],
  ['/api', { query: BOTH }, WRITE],
  ['/api?operationName=B', { query: BOTH, operationName: 'A' }, WRITE],
  ['/api?query=mutation{a}', {}, WRITE],
  ['/api', [{ query: '{a}' }, { query: '{b}' }], 'hit'],
  ['/api', [{ query: '{a}' }, { query: 'mutation{b}' }], WRITE],
  ['/api', { extensions: { persistedQuery: { version: 1, sha256Hash: 'ab' } } }, OPAQUE],
  ['/api', { query: '{a}', extensions: { persistedQuery: { version: 1, sha256Hash: 'ab' } } }, 'hit'],
  ['/api', { documentId: 'sha256:ab' }, OPAQUE],
  ['/api', { id: 'ab', variables: {} }, OPAQUE],
  ['/graphql', { id: 'ab' }, OPAQUE],
  ['/graphql', [{ query: '{a}' }, { id: 'ab' }], OPAQUE],
  ['/search', { query: 'mutation testing', id: 7 }, 'hit'],
  ['/search', { query: { match: 'a' } }, 'hit'],
])('POST %s with %j', async (path, body, expected) => {
  const site = await openSite({ config });
  await site.post(path, JSON.stringify(body), JSON_TYPE);
  expect((await site.post(path, JSON.stringify(body), JSON_TYPE)).cache).toBe(expected);
});

test.each([
  [{ 'content-type': 'application/graphql' }, 'mutation{a}'],
  [{ 'content-type': 'application/x-www-form-urlencoded' }, 'query=mutation%7Ba%7D'],
  [{ ...JSON_TYPE, 'content-encoding': 'gzip' }, gzipSync('{"query":"mutation{a}"}')],
  [JSON_TYPE, JSON.stringify({ query: `mutation{a(b:"${'\\"'.repeat(200_000)}` })],
])('a mutation sent as %j', async (headers, body) => {
  const site = await openSite({ config });
  expect((await site.post('/api', body, headers)).cache).toBe(WRITE);
});

test('a response with errors that is sent at once says so, and is not public', async () => {
  const routes = (app) => app.use((_req, res) => res.json({ errors: [{ message: 'down' }] }));
  const site = await openSite({ config, routes });
  expect(await site.get('/graphql?query={a}')).toMatchObject({
    cache: 'fwd=uri-miss; detail=graphql-errors',
    headers: { 'cache-control': 'no-cache, must-revalidate' },
  });
});
