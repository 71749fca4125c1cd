import compression from 'compression';
import { describe, expect, test } from 'vitest';
import { XCacheError } from 'xcache';
import { FakeServer } from '../core/fake-server.js';
import { eventually, gate, openCache, travel } from '../support/cache.js';
import { FRONTS, openSite } from '../support/site.js';

const ruled = (rule, more) => ({ cache_pages: { default: { ttl: 60, ...rule } }, ...more });

describe.each(FRONTS)('$name', (front) => {
  test('nobody waits, and one refresh runs through the whole app without credentials', async () => {
    const { opened, open } = gate();
    const seen = [];
    const site = await openSite({
      front,
      config: ruled({ stale_while_revalidate: 600, stale_if_error: 900 }),
      before: (app) =>
        app.set('trust proxy', 'loopback').use(compression({ threshold: 0 }), (req, _res, next) => {
          req.greeting = 'hello';
          next();
        }),
      routes: (app) =>
        app.use(async (req, res) => {
          seen.push([req.protocol, req.headers.cookie, req.headers['x-csrf-token'], req.headers['if-none-match']]);
          if (res.locals.run > 1) await opened;
          res.send(`${req.greeting} ${res.locals.run}`);
        }),
    });
    const secure = { 'x-forwarded-proto': 'https' };
    const first = await site.get('/', secure);
    expect(first.headers['cache-control']).toBe('public, max-age=60, stale-while-revalidate=600, stale-if-error=900');
    travel(61_000);
    const personal = { ...secure, cookie: '_ga=ann', 'x-csrf-token': 'k', 'if-none-match': '"x"' };
    const stale = await Promise.all(Array.from({ length: 10 }, () => site.get('/', personal)));
    expect(new Set(stale.map(({ text, cache }) => `${text} ${cache}`))).toEqual(
      new Set(['hello 1 hit; detail=revalidating']),
    );
    open();
    await eventually(async () => expect(await site.get('/', secure)).toMatchObject({ text: 'hello 2', cache: 'hit' }));
    expect(seen).toEqual(Array(2).fill(['https', undefined, undefined, undefined]));
  });

  test('a page that was refused a moment before it was stored stands in for an error too', async () => {
    const routes = (app) => app.use((_req, res) => res.sendStatus([302, 200, 503][res.locals.run - 1]));
    const site = await openSite({ front, config: ruled({ stale_if_error: 600 }), routes });
    expect([(await site.get('/')).status, (await site.get('/')).status]).toEqual([302, 200]);
    await eventually(() => expect(site.cache.stats().memory.entries).toBe(1));
    travel(61_000);
    expect(await site.get('/')).toMatchObject({ status: 200, cache: 'hit; detail=origin-error' });
  });

  test.each([
    [
      'a throw',
      () => {
        throw new Error('down');
      },
    ],
    ['a 5xx', (res) => res.status(502).cookie('a', 'b').set('X-Failed', '1').send('bad gateway')],
    ['a streamed 5xx', (res) => res.writeHead(500, 'Oops').write('a', () => res.end('b'))],
  ])('%s gets the last good copy, and the origin a pause', async (_, fail) => {
    let isDown = false;
    const routes = (app) => app.use(compression({ threshold: 0 }), (_req, res, next) => (isDown ? fail(res) : next()));
    const site = await openSite({ front, config: ruled({ stale_if_error: 600, origin_pause: 30 }), routes });
    await site.get('/');
    travel(61_000);
    isDown = true;
    for (let count = 0; count < 3; count++) {
      const { status, statusMessage, text, cache, headers } = await site.get('/');
      expect([status, statusMessage, text, cache]).toEqual([200, 'OK', 'run 1 of /', 'hit; detail=origin-error']);
      expect([headers['set-cookie'], headers['x-failed'], typeof headers.date]).toEqual([
        undefined,
        undefined,
        'string',
      ]);
    }
    expect(site.runs).toBe(2);
    travel(700_000);
    expect((await site.get('/')).status).toBeGreaterThanOrEqual(500);
  });

  test.each([false, true])(
    'a slow origin gets the last good copy, and its result arrives later (hooks: %s)',
    async (hasHooks) => {
      const { opened, open } = gate();
      const site = await openSite({
        front,
        config: ruled({ stale_if_error: 600, origin_timeout: 0.05 }),
        before: (app) => hasHooks && app.use(compression()),
        routes: (app) =>
          app.use(async (_req, res) => {
            if (res.locals.run === 1) return res.send('old');
            res.set('X-Early', '1');
            await opened;
            res.set('X-Late', '1').send('new');
          }),
      });
      await site.get('/');
      travel(61_000);
      const stale = await site.get('/');
      expect([stale.text, stale.cache, stale.headers['x-early']]).toEqual([
        'old',
        'hit; detail=origin-timeout',
        undefined,
      ]);
      open();
      await eventually(async () =>
        expect(await site.get('/')).toMatchObject({
          text: 'new',
          cache: 'hit',
          headers: { 'x-early': '1', 'x-late': '1' },
        }),
      );
    },
  );
});

test("a visitor's own entry is refreshed as that visitor", async () => {
  const config = ruled({ stale_while_revalidate: 600 }, { cache_only_not_logged_pages: false });
  const site = await openSite({
    config,
    routes: (app) => app.use((req, res) => res.send(`${req.headers.cookie} ${res.locals.run}`)),
  });
  await site.get('/', { cookie: 'sid=ann' });
  travel(61_000);
  await eventually(async () => expect((await site.get('/', { cookie: 'sid=ann' })).text).toBe('sid=ann 2'));
});

describe('a refresh that needs something of the visitor', () => {
  const config = ruled({ stale_while_revalidate: 600 });
  const routes = (app) => app.use((req, res) => res.send(`${req.headers.cookie} ${res.locals.run}`));

  test('gets the cookie that the key reads, and no other', async () => {
    const options = { key: (req) => /lang=(\w+)/.exec(req.headers.cookie)?.[1] };
    const site = await openSite({ config, options, routes });
    const get = () => site.get('/', { cookie: '_ga=1; lang=fr' });
    await get();
    travel(61_000);
    expect((await get()).cache).toBe('hit; detail=revalidating');
    await eventually(async () => expect(await get()).toMatchObject({ text: 'lang=fr 2', cache: 'hit' }));
  });

  const guard = (status) => (req, res, next) => (req.headers.cookie ? next() : res.sendStatus(status));
  test.each([
    ['a key on a harmless cookie', { options: { key: (req) => req.headers.cookie }, routes }],
    ['a gate before the cache', { before: (app) => app.use(guard(401)), routes }],
    ['a gate after the cache', { routes: (app) => routes(app.use(guard(400))) }],
  ])('is left to the next visitor: %s', async (_, parts) => {
    const site = await openSite({ config, ...parts });
    const get = () => site.get('/', { cookie: '_ga=1' });
    await get();
    travel(61_000);
    expect((await get()).cache).toBe('hit; detail=revalidating');
    await eventually(async () => expect((await get()).cache).toBe('fwd=stale; stored'));
    expect(await get()).toMatchObject({ text: `_ga=1 ${site.runs}`, cache: 'hit' });
  });
});

test('a page that is gone is not served stale again', async () => {
  const routes = (app) => app.use((_req, res, next) => (res.locals.run > 1 ? res.sendStatus(404) : next()));
  const site = await openSite({ config: ruled({ stale_while_revalidate: 600 }), routes });
  await site.get('/');
  travel(61_000);
  await eventually(async () => expect((await site.get('/')).status).toBe(404));
});

test('a hot page is refreshed before it expires', async () => {
  const site = await openSite({ config: ruled({ refresh_ahead: 20 }) });
  await site.get('/');
  travel(41_000);
  expect(await site.get('/')).toMatchObject({ text: 'run 1 of /', cache: 'hit' });
  await eventually(async () => expect(await site.get('/')).toMatchObject({ text: 'run 2 of /', cache: 'hit' }));
});

test('a page purged while its origin fails is not served stale', async () => {
  const { opened, open } = gate();
  const routes = (app) =>
    app.use((_req, res, next) => (res.locals.run > 1 ? opened.then(() => res.status(500).send('down')) : next()));
  const site = await openSite({ config: ruled({ stale_if_error: 600 }), routes });
  await site.get('/');
  travel(61_000);
  const response = site.get('/');
  await eventually(() => expect(site.runs).toBe(2));
  await site.cache.purge({ url: '/' });
  open();
  expect(await response).toMatchObject({ status: 500, text: 'down' });
});

test('a soft purge serves the old page once more, and a hard one never', async () => {
  const site = await openSite({ config: ruled({ stale_while_revalidate: 600 }) });
  await site.get('/');
  await site.cache.purge({ url: '/', soft: true });
  expect(await site.get('/')).toMatchObject({ text: 'run 1 of /', cache: 'hit; detail=revalidating' });
  await eventually(async () => expect((await site.get('/')).text).toBe('run 2 of /'));
  await site.cache.purge({ url: '/' });
  expect((await site.get('/')).text).toBe('run 3 of /');
});

test.each(['answered', 'refused'])(
  'another variant that reaches memory during a lookup does not stand in for an error: the lookup is %s',
  async (outcome) => {
    const [english, lookup] = [gate(), gate()];
    let isLookingUp = false;
    const around = async (operation, key, act) => {
      if (operation !== 'get' || !key.includes(':e:') || site.runs !== 2) return act();
      isLookingUp = true;
      await lookup.opened;
      if (outcome === 'refused') throw new XCacheError('ENTRY_TOO_LARGE', 'not this call');
      return act();
    };
    const routes = (app) =>
      app.use(async (req, res) => {
        if (res.locals.run === 2) await english.opened;
        res.vary('Accept-Language');
        res.status([302, 200, 503][res.locals.run - 1]).send(req.get('Accept-Language'));
      });
    const config = ruled({ stale_if_error: 600 }, { cache_driver: 'slow' });
    const cache = openCache(config, { drivers: { slow: new FakeServer().driver({ around }) } });
    const site = await openSite({ cache, routes });
    // After a refusal, the next page is computed without a claim, and nobody waits for it.
    await site.get('/');
    await eventually(() => expect(cache.stats().misses).toBe(1));
    const first = site.get('/', { 'Accept-Language': 'en' });
    await eventually(() => expect(site.runs).toBe(2));
    travel(121_000);
    const second = site.get('/', { 'Accept-Language': 'de' });
    await eventually(() => expect(isLookingUp).toBe(true));
    english.open();
    await first;
    await eventually(() => expect(cache.stats().memory.entries).toBe(1));
    lookup.open();
    expect(await second).toMatchObject({ status: 503, text: 'de' });
  },
);
