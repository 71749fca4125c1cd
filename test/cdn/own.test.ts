import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { codeBlocksOf } from '../../scripts/checks/shell.js';
import { openCache, tempFolder } from '../support/cache.js';
import { openSite, serve } from '../support/site.js';
import { startMock } from './mocks.js';

const numbered = (count) => Array.from({ length: count }, (_, index) => `t${index}`);
const failure = (fields) => Object.assign(new Error('it said no'), fields);

function recorder(more = {}) {
  const calls = [];
  return { calls, mine: { header: 'X-Tags', purge: (tags, { soft }) => void calls.push({ tags, soft }), ...more } };
}

function siteWith(cdns, config = {}) {
  const routes = (app, cache) =>
    app.use((req, res, next) => {
      cache.control(res, { tags: ['User 7', ...numbered(req.query.tags ?? 0)] });
      next();
    });
  return openSite({ cache: openCache({ cache_pages: { default: 60 }, ...config }, { cdns }), routes });
}

test.each([{ tags: ['User 7'] }, { url: '/a/b' }, { prefix: '/a/' }, { all: true, soft: true }])(
  'a page carries a tag that purge(%j) sends',
  async (target) => {
    const { calls, mine } = recorder({ separator: ' ' });
    const site = await siteWith({ mine });
    const [miss, hit] = [await site.get('/a/b'), await site.get('/a/b')];
    expect([hit.cache, hit.headers['x-tags']]).toEqual(['hit', miss.headers['x-tags']]);
    expect((await site.cache.purge(target)).cdn).toEqual([{ name: 'mine', ok: true }]);
    expect(calls).toEqual([{ tags: [expect.any(String)], soft: target.soft ?? false }]);
    expect(hit.headers['x-tags'].split(' ')).toContain(calls[0].tags[0]);
  },
);

test.each([{ tagsPerPage: 10 }, { headerLength: 128 }])('a page over %j goes out as private', async (limit) => {
  const site = await siteWith({ mine: recorder(limit).mine });
  const [small, large] = [await site.get('/?tags=2'), await site.get('/?tags=40')];
  expect(small.headers).toMatchObject({
    'cache-control': expect.stringContaining('public'),
    'x-tags': expect.stringMatching(/^%55ser%207,t0/),
  });
  expect([large.headers['cache-control'], large.headers['x-tags']]).toEqual([
    expect.stringMatching('private'),
    undefined,
  ]);
});

test('shares a header with a built-in CDN, and stays through a reload of the config', async () => {
  const [mock, { calls, mine }] = [await startMock('fastly'), recorder({ header: 'surrogate-key' })];
  const file = join(tempFolder(), 'xcacheconf.json');
  const write = (more) => writeFileSync(file, JSON.stringify({ cache_pages: { default: 60 }, ...more }));
  write({});
  const site = await openSite({ cache: openCache(file, { cdns: { mine } }) });
  write({ cache_cdn: mock.config });
  await new Promise((done) => site.cache.on('reload', done));
  const page = await site.get('/');
  expect((await site.cache.purge({ url: '/' })).cdn.map(({ name }) => name)).toEqual(['fastly', 'mine']);
  expect([mock.reached(page), calls[0].tags]).toEqual([true, mock.purges[0].keys]);
});

test('keeps to tagsPerRequest', async () => {
  const { calls, mine } = recorder({ tagsPerRequest: 4 });
  await openCache({}, { cdns: { mine } }).purge({ tags: numbered(10) });
  expect(calls.map(({ tags }) => tags.length)).toEqual([4, 4, 2]);
});

test.each([
  ['an error', () => Promise.reject(failure()), 2, 'cdns.mine: it said no'],
  ['an error with a status', () => Promise.reject(failure({ status: 403 })), 1, 'status 403: it said no'],
  ['a long pause', () => Promise.reject(failure({ status: 429, retryAfter: 90 })), 1, 'left alone for'],
  ['a response that is not ok', () => new Response('', { status: 502 }), 2, 'status 502'],
  ['silence', () => new Promise(() => {}), 2, 'no answer within 50 ms'],
])('%s is a failure', async (_what, answer, attempts, message) => {
  const purge = vi.fn(answer);
  const cache = openCache(
    { cache_cdn: { retries: 1, timeout: 0.05 } },
    { cdns: { mine: { header: 'X-Tags', purge } } },
  );
  const { cdn } = await cache.purge({ tags: ['a'] });
  expect(cdn).toEqual([{ name: 'mine', ok: false, error: expect.stringContaining(message) }]);
  expect(purge).toHaveBeenCalledTimes(attempts);
});

test.each([
  [{ purge: undefined }, 'cdns.mine needs a purge('],
  [{ header: 'X-Tags\r\nSet-Cookie' }, 'cdns.mine.header must name'],
  [{ header: 'Cache-Control' }, 'cdns.mine.header must name'],
  [{ separator: ';' }, 'separator must be "," or " "'],
  [{ header: 'Cache-Tag', separator: ' ' }, 'separator must be ","'],
  [{ header: 'x-other', separator: ' ' }, 'separator must be ","'],
  [{ tagsPerPage: 5 }, 'tagsPerPage must be a whole number, 6 or more'],
  [{ tagsPerRequest: '10' }, 'tagsPerRequest must be a whole number'],
  [{ maxTags: 10 }, 'has no option "maxTags"'],
])('%j is refused', (more, message) => {
  const cdns = { other: recorder({ header: 'X-Other' }).mine, mine: recorder(more).mine };
  expect(() => openCache({}, { cdns })).toThrow(message);
});

test("the manual's CloudFront recipe waits out a rate limit, and invalidates a tag that the page carries", async () => {
  const requests = [];
  const { port } = await serve(async (req, res) => {
    const body = await text(req);
    requests.push({ line: `${req.method} ${req.url}`, paths: body.match(/(?<=<Path>)[^<]*/g) });
    if (requests.length > 1) res.writeHead(201).end('<Invalidation><Id>I1</Id></Invalidation>');
    else
      res
        .writeHead(400)
        .end('<ErrorResponse><Error><Code>TooManyInvalidationsInProgress</Code></Error></ErrorResponse>');
  });
  const env = {
    AWS_ENDPOINT_URL: `http://127.0.0.1:${port}`,
    AWS_ENDPOINT_URL_CLOUDFRONT: `http://127.0.0.1:${port}`,
    AWS_IGNORE_CONFIGURED_ENDPOINT_URLS: 'false',
    AWS_ACCESS_KEY_ID: 'id',
    AWS_SECRET_ACCESS_KEY: 'secret',
    AWS_PROFILE: '',
    AWS_EC2_METADATA_DISABLED: 'true',
    DISTRIBUTION_ID: 'D1',
  };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const { code } = codeBlocksOf('docs/cdn.md').find((block) => block.code.includes('CloudFrontClient'));
  const file = resolve('.cache/cloudfront-recipe.ts');
  mkdirSync('.cache', { recursive: true });
  writeFileSync(file, code.replace(/export const cache.*/, ''));
  onTestFinished(() => {
    vi.unstubAllEnvs();
    rmSync(file);
  });
  const site = await siteWith({ cloudfront: (await import(file)).cloudfront });
  const { headers } = await site.get('/a');
  expect((await site.cache.purge({ tags: ['User 7'] })).cdn).toEqual([{ name: 'cloudfront', ok: true }]);
  const paths = [`#${headers['x-cache-tags'].split(',')[0]}`];
  expect(requests).toEqual(Array(2).fill({ line: 'POST /2020-05-31/distribution/D1/invalidation', paths }));
  expect((await site.get('/a?tags=50')).headers['cache-control']).toContain('private');
});
