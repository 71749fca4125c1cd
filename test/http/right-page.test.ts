import i18next from 'i18next';
import { handle, LanguageDetector } from 'i18next-http-middleware';
import { describe, expect, test } from 'vitest';
import { FRONTS, openSite } from '../support/site.js';

const ruled = (rule, more) => ({ cache_pages: { default: { ttl: 60, ...rule } }, ...more });

async function runsFor(site, requests) {
  const runs = [];
  for (const request of requests) {
    const { text } = await (typeof request === 'string' ? site.get(request) : site.get('/', request));
    runs.push(Number(/\d+/.exec(text)));
  }
  return runs;
}

describe('what earlier middleware says counts on a hit', () => {
  const saying = (app, say) =>
    app.use((req, res, next) => {
      if (req.headers['x-say']) say(res);
      next();
    });
  const [a, b] = [{ 'x-say': 'a' }, { 'x-say': 'b' }];

  test.each([
    ['Cache-Control', 'private', [1, 2, 3, 4, 1]],
    ['Cache-Control', 'no-store', [1, 2, 3, 4, 1]],
    ['Vary', '*', [1, 2, 3, 4, 1]],
    ['Vary', 'X-Say', [1, 2, 3, 2, 1]],
    ['Vary', 'Accept-Encoding', [1, 1, 1, 1, 1]],
  ])('%s: %s', async (name, value, expected) => {
    const site = await openSite({ before: (app) => saying(app, (res) => res.set(name, value)) });
    expect(await runsFor(site, [{}, a, b, a, {}])).toEqual(expected);
  });

  test('a TTL of 0', async () => {
    const site = await openSite({ before: (app) => saying(app, (res) => site.cache.control(res, { ttl: 0 })) });
    expect(await runsFor(site, [{}, a, {}])).toEqual([1, 2, 1]);
  });

  test('a handler may lift a default of no-store', async () => {
    const site = await openSite({
      before: (app) => saying(app, (res) => res.set('Cache-Control', 'no-store')),
      routes: (app) => app.use((_req, res, next) => res.set('Cache-Control', 'max-age=9') && next()),
    });
    expect(await runsFor(site, [a, a, {}])).toEqual([1, 1, 2]);
  });

  test('i18next with its defaults', async () => {
    const resources = { en: { translation: { hi: 'Hello' } }, de: { translation: { hi: 'Hallo' } } };
    const i18n = i18next.createInstance().use(LanguageDetector);
    await i18n.init({ fallbackLng: 'en', supportedLngs: ['en', 'de'], resources, showSupportNotice: false });
    const site = await openSite({
      before: (app) => app.use(handle(i18n)),
      routes: (app) => app.use((req, res) => res.send(req.t('hi'))),
    });
    const ask = async (sent) => {
      const { text, cache, headers } = await site.get('/', sent);
      expect(headers.vary).toBe('Accept-Language');
      return [text, cache === 'hit', headers['cache-control'].split(',')[0]];
    };
    expect(await ask({ 'accept-language': 'en' })).toEqual(['Hello', false, 'public']);
    expect(await ask({ 'accept-language': 'de' })).toEqual(['Hallo', false, 'public']);
    expect(await ask({ 'accept-language': 'de,en;q=0.5' })).toEqual(['Hallo', true, 'public']);
    expect(await ask({ 'accept-language': 'en', cookie: 'i18next=de' })).toEqual(['Hallo', true, 'private']);
    expect(await ask({ 'accept-language': 'de' })).toEqual(['Hallo', true, 'public']);
  });
});

describe.each([60, 'origin'])('a redirect under %s', (ttl) => {
  test.each([
    ['/a', 'https://shop.test/a', {}, false],
    ['/a', 'HTTP://SHOP.test.:8443/%61/#top', {}, false],
    ['/a', '//shop.test/a', { host: 'Shop.test' }, false],
    ['/a?x=1&y=2', '?y=2&x=1', {}, false],
    ['/a', '/a?utm=1', {}, false],
    ['/a?utm=1', '/b', {}, false],
    ['/a', 'https://public.test/a', { 'x-forwarded-host': 'public.test' }, false],
    ['/a', 'https://www.shop.test/a', {}, true],
    ['/a', '/a?page=1', {}, true],
    ['/a', '/b', {}, true],
  ])('from %s to %s with %j', async (path, location, sent, isStored) => {
    const own = { location, ...(ttl === 'origin' && { 'cache-control': 'max-age=60' }) };
    const routes = (app) => app.use((_req, res) => res.writeHead(301, own).end());
    const site = await openSite({ config: ruled({ ttl }, { cache_ignore_params: 'utm' }), routes });
    const ask = () => site.get(path, { host: 'shop.test', ...sent });
    if (ttl === 60) expect((await ask()).headers['cache-control'].includes('public')).toBe(isStored);
    else await ask();
    expect((await ask()).cache).toBe(isStored ? 'hit' : 'fwd=uri-miss; detail=redirect');
  });
});

test('untrusted forwarded headers tell pages apart, but not by the client that they name', async () => {
  const requests = [
    {},
    { forwarded: 'for=192.0.2.1', 'x-forwarded-for': '192.0.2.1' },
    { forwarded: 'for=192.0.2.1;proto=https;host="a.test"' },
    { forwarded: 'for=192.0.2.2;proto=https;host="a.test"' },
    { forwarded: 'for=192.0.2.1;proto=https;host="b.test"' },
    { 'x-forwarded-ssl': 'on' },
    { 'x-arr-ssl': '2048' },
  ];
  expect(await runsFor(await openSite({}), requests)).toEqual([1, 1, 2, 2, 3, 4, 5]);
});

test('cache_sort_params sorts names, and leaves the order of repeats', async () => {
  const paths = ['/?a=1&b=2', '/?b=2&a=1', '/?a=1&b=2&%61=3', '/?b=2&a=1&%61=3', '/?%61=3&a=1&b=2'];
  const lists = ['/?a[]=1&a=2', '/?a=2&a[]=1'];
  const sorting = await openSite({ config: { cache_sort_params: true } });
  expect(await runsFor(sorting, [...paths, ...lists])).toEqual([1, 1, 2, 2, 3, 4, 5]);
  expect((await sorting.get('/?z=1&y=2')).text).toBe('run 6 of /?z=1&y=2');
  expect(await runsFor(await openSite({}), paths)).toEqual([1, 2, 3, 4, 5]);
});

const WINDOW = 'stale-while-revalidate=9';
test.each([
  [{}, 0, 'public, max-age=0, s-maxage=60', `max-age=60, ${WINDOW}`],
  [{ browser_ttl: 5 }, 0, `public, max-age=5, s-maxage=60, ${WINDOW}`, `max-age=60, ${WINDOW}`],
  [{ cdn_ttl: 0 }, '5s', 'public, max-age=5, s-maxage=0', 'max-age=0'],
])('the lifetimes of %j under a cache_browser_ttl of %s', async (rule, cache_browser_ttl, control, cdn) => {
  const site = await openSite({ config: ruled({ stale_while_revalidate: 9, ...rule }, { cache_browser_ttl }) });
  const { headers } = await site.get('/');
  expect([headers['cache-control'], headers['cdn-cache-control']]).toEqual([control, cdn]);
});

test.each([undefined, { key: (req) => req.headers['x-shop'] }])(
  'a language that is chosen between a listener and a middleware counts, %#',
  async (options) => {
    const site = await openSite({
      front: FRONTS[2],
      options,
      before: (app) => app.use((req, res, next) => next(void res.set('Content-Language', req.get('accept-language')))),
      routes: (app, cache) =>
        app.use(cache.middleware(), (req, res) => res.send(`${res.get('content-language')} ${req.get('x-shop')}`)),
    });
    for (const cache of ['fwd=uri-miss; stored', 'hit']) {
      for (const [language, shop] of [
        ['en', 'a'],
        ['fr', 'a'],
        ['fr', options && 'b'],
      ].filter(([, shop]) => shop)) {
        const response = await site.get('/', { 'accept-language': language, 'x-shop': shop });
        expect(response).toMatchObject({ text: `${language} ${shop}`, cache });
      }
    }
  },
);
