import { randomBytes } from 'node:crypto';
import compression from 'compression';
import cookieParser from 'cookie-parser';
import { doubleCsrf } from 'csrf-csrf';
import session from 'express-session';
import helmet from 'helmet';
import { describe, expect, test } from 'vitest';
import { eventually, openCache, travel } from '../../support/cache.js';
import { FRONTS, openSite } from '../../support/site.js';
import { FILLER, openHoleSite, PRIVATE, textOf } from './support.js';

const SHARED = { logged_in: 'shared' };
const cookiesOf = ({ headers }) => ({ cookie: headers['set-cookie'].map((line) => line.split(';')[0]).join('; ') });
const nonceOf = ({ headers }) => /'nonce-(.*?)'/.exec(headers['content-security-policy'])[1];

function withNonces(app) {
  app.use((_req, res, next) => {
    res.locals.nonce = randomBytes(16).toString('base64');
    next();
  });
  app.use(
    helmet({ contentSecurityPolicy: { directives: { scriptSrc: [(_req, res) => `'nonce-${res.locals.nonce}'`] } } }),
  );
}

function withSessions(app, saveUninitialized = false) {
  app.use(session({ secret: 'test', resave: false, saveUninitialized }));
  app.post('/login', (req, res) => res.send(Object.assign(req.session, { name: req.query.name }).name));
}

const logIn = async (site, name) => cookiesOf(await site.post(`/login?name=${name}`));
const untilHit = (ask) => eventually(async () => expect((await ask()).cache).toBe('hit'));

describe.each([FRONTS[0], FRONTS[3]])('$name', (front) => {
  const shop = (more) =>
    openHoleSite({
      front,
      rule: SHARED,
      before: (app) => withSessions(app),
      render: (req) => req.session.name ?? 'guest',
      handler: async (req, res, name) => res.send(`${await name()} in the page of ${req.session.name ?? 'nobody'}`),
      ...more,
    });

  test("helmet's nonce is each response's own", async () => {
    const site = await openHoleSite({ front, before: withNonces, render: (_req, res) => res.locals.nonce });
    const responses = [await site.get('/'), await site.get('/'), await site.get('/')];
    for (const response of responses) expect(response.text).toBe(`<h1>${nonceOf(response)}</h1>${FILLER}`);
    expect([new Set(responses.map(nonceOf)).size, site.runs]).toEqual([3, 1]);
  });

  test('a nonce that also stands in the fixed parts keeps the page out', async () => {
    const handler = async (_req, res, name) => res.send(`${await name()} ${res.locals.nonce}`);
    const site = await openHoleSite({ front, before: withNonces, handler });
    for (let round = 0; round < 2; round++) expect((await site.get('/')).cache).toBe('fwd=uri-miss; detail=nonce');
  });

  describe.each(['before the cache', 'in the hole'])('a CSRF cookie that is set %s', (where) => {
    const csrf = doubleCsrf({ getSecret: () => 'test', getSessionIdentifier: () => 'all' });
    const before = (app) => {
      app.use(cookieParser(), csrf.doubleCsrfProtection).post('/', (_req, res) => res.send('accepted'));
      if (where === 'before the cache')
        app.use((req, res, next) => next(void Object.assign(res.locals, { token: req.csrfToken() })));
    };
    const render = (req, res) => res.locals.token ?? req.csrfToken();

    test('is never stored, and does not keep the page out', async () => {
      const site = await openHoleSite({
        front,
        before,
        render,
        handler: async (_req, res, token) => res.send(await token()),
      });
      const responses = [await site.get('/'), await site.get('/')];
      expect([responses[1].cache, responses[0].text === responses[1].text]).toEqual(['hit', false]);
      for (const response of responses) {
        expect(response.headers['set-cookie']).toHaveLength(1);
        const sent = { ...cookiesOf(response), 'x-csrf-token': response.text };
        expect((await site.post('/', '', sent)).text).toBe('accepted');
      }
    });

    test('keeps it out when the handler prints the token itself', async () => {
      const handler = async (req, res, token) => res.send(`${await token()} ${render(req, res)}`);
      const site = await openHoleSite({ front, before, render, handler });
      for (let round = 0; round < 2; round++)
        expect((await site.get('/')).cache).toBe('fwd=uri-miss; detail=set-cookie');
    });
  });

  test("a session cookie keeps the page out if the handler caused it, and not if it is every visitor's", async () => {
    const handler = async (req, res, name) => {
      if (req.path === '/writes') req.session.seen = true;
      res.send(await name());
    };
    const site = await openHoleSite({ front, before: (app) => withSessions(app, true), handler });
    const responses = [];
    for (const path of ['/writes', '/writes', '/', '/']) responses.push(await site.get(path));
    expect(responses.map(({ cache }) => cache.split(/[ =]/).at(-1))).toEqual([
      'set-cookie',
      'set-cookie',
      'stored',
      'hit',
    ]);
    expect(new Set(responses.map((response) => cookiesOf(response).cookie)).size).toBe(4);
  });

  test('logged-in visitors get the anonymous page with their own holes, which only an anonymous run makes', async () => {
    const site = await shop();
    const [ann, bob] = [await logIn(site, 'ann'), await logIn(site, 'bob')];
    expect(await site.get('/', ann)).toMatchObject({
      text: 'ann in the page of ann',
      cache: 'fwd=bypass; detail=logged-in',
    });
    await eventually(() => expect(site.cache.stats().memory.entries).toBe(1));
    for (const [name, sent] of [
      ['ann', ann],
      ['bob', bob],
      ['guest', {}],
      ['guest', { 'x-api-key': '1' }],
    ]) {
      const expected = { text: `${name} in the page of nobody`, cache: 'hit', headers: { 'cache-control': PRIVATE } };
      expect(await site.get('/', sent)).toMatchObject(expected);
    }
    expect([site.runs, site.cache.stats().hits]).toEqual([2, 4]);
    await site.cache.purge({ url: '/' });
    expect((await site.get('/', bob)).text).toBe('bob in the page of bob');
  });

  test('they refresh a stale page without their credentials', async () => {
    const site = await shop({ rule: { ...SHARED, stale_while_revalidate: 60 } });
    const ann = await logIn(site, 'ann');
    await site.get('/');
    travel(61_000);
    expect((await site.get('/', ann)).cache).toBe('hit; detail=revalidating');
    await untilHit(() => site.get('/', ann));
    expect([(await site.get('/', ann)).text, site.runs]).toEqual(['ann in the page of nobody', 2]);
  });

  test('the keyed cookies choose their page', async () => {
    const handler = async (req, res, name) => res.send(`${await name()} ${/lang=(\w+)/.exec(req.get('cookie'))[1]}`);
    const site = await shop({ rule: { ...SHARED, cookies: ['lang'] }, handler });
    const { cookie } = await logIn(site, 'ann');
    for (const lang of ['en', 'fr']) {
      const ask = () => site.get('/', { cookie: `${cookie}; lang=${lang}` });
      await untilHit(ask);
      expect((await ask()).text).toBe(`ann ${lang}`);
    }
  });

  test.each([
    ['the rule does not share', { rule: {} }],
    [
      'the page has no hole',
      { handler: (req, res) => res.send(`${req.session.name} in the page of ${req.session.name}`) },
    ],
    [
      'guests are redirected',
      { after: (app) => app.use((req, res, next) => (req.session.name ? next() : res.redirect(301, '/in'))) },
    ],
    [
      'guests are refused',
      { after: (app) => app.use((req, res, next) => (req.session.name ? next() : res.sendStatus(403))) },
    ],
    [
      'every request has a user',
      { after: (app) => app.use((req, _res, next) => next(void Object.assign(req, { user: { id: 1 } }))) },
    ],
  ])('they are served as usual when %s', async (_why, setUp) => {
    const site = await shop(setUp);
    const ann = await logIn(site, 'ann');
    for (const isFirst of [true, false, false]) {
      expect(await site.get('/', ann)).toMatchObject({
        text: 'ann in the page of ann',
        cache: 'fwd=bypass; detail=logged-in',
      });
      if (!isFirst) await site.get('/');
    }
  });
});

test('listener() without a middleware() does not cache a page with holes, and says why', async () => {
  const cache = openCache({ cache_pages: { default: 60 } });
  const name = cache.hole('name', (req) => req.get('x-name'));
  const routes = (app) => app.use(async (req, res) => res.send(await name(req, res)));
  const site = await openSite({ front: FRONTS[2], cache, routes });
  for (const text of ['ann', 'bob']) {
    const expected = {
      text,
      cache: 'fwd=uri-miss; detail=hole-needs-middleware',
      headers: { 'cache-control': PRIVATE },
    };
    expect(await site.get('/', { 'x-name': text })).toMatchObject(expected);
  }
  expect(cache.logs).toEqual([expect.stringContaining('Mount cache.middleware()')]);
});

test('listener() hands a page on to a middleware() that files it by more than the listener can see', async () => {
  const site = await openHoleSite({
    front: FRONTS[2],
    before: (app) => app.use((req, res, next) => next(void res.set('Content-Language', req.get('x-lang')))),
    handler: async (_req, res, name) => res.send(`${await name()} ${res.get('content-language')}`),
  });
  for (const lang of ['en', 'en', 'fr']) await site.as('ann', { 'x-lang': lang });
  for (const lang of ['en', 'fr']) {
    expect(await site.as('bob', { 'x-lang': lang })).toMatchObject({ text: `bob ${lang}`, cache: 'hit' });
  }
});

test('explain() tells a logged-in visitor of the shared page', () => {
  const cache = openCache({ cache_pages: { '/': { ttl: 60, ...SHARED } } });
  expect(cache.explain('/', { headers: { cookie: 'sid=1' } }).summary).toContain('If the page has holes');
});

describe('without holes', () => {
  const script = (res) => `<script nonce="${res.locals.nonce.replaceAll('=', '&#61;')}"></script>${FILLER}`;

  test.each([
    ['sent', (app) => app.use((_req, res) => res.send(script(res)))],
    ['compressed', (app) => app.use(compression(), (_req, res) => res.send(script(res)))],
    ['streamed', (app) => app.use((_req, res) => res.type('html').write(script(res), () => res.end()))],
  ])("earlier middleware's nonce in a body that is %s keeps the page out, with a warning", async (_how, routes) => {
    const site = await openSite({ before: withNonces, routes });
    for (let round = 0; round < 2; round++) {
      const response = await site.get('/', { 'accept-encoding': 'gzip' });
      expect(textOf(response)).toContain(nonceOf(response).slice(0, -2));
    }
    expect([site.runs, site.cache.logs]).toEqual([
      2,
      [expect.stringMatching(/nonce.*cache\.hole\(\).*docs\/holes\.md/)],
    ]);
  });

  test.each([
    ['as HTML', (mark) => `&#${mark.charCodeAt(0)};`],
    ['twice as HTML', (mark) => `&amp;#x${mark.charCodeAt(0).toString(16)};`],
    ['as in a URL', encodeURIComponent],
    ['as in JSON', (mark) => (mark === '/' ? '\\/' : `\\u00${mark.charCodeAt(0).toString(16)}`)],
  ])('a nonce without a long run of letters keeps the page out when it is escaped %s', async (_how, escaped) => {
    const nonce = 'nRz+CUIw+UvWMf/9I2IpwQ==';
    const site = await openSite({
      before: (app) =>
        app.use((_req, res, next) => next(void res.set('Content-Security-Policy', `script-src 'nonce-${nonce}'`))),
      routes: (app) => app.get('/prints', (_req, res) => res.send(`<p>${nonce.replace(/[+/=]/g, escaped)}</p>`)),
    });
    expect((await site.get('/prints')).cache).toBe('fwd=uri-miss; detail=nonce');
    expect((await site.get('/other')).cache).toBe('fwd=uri-miss; stored');
  });

  test('a nonce from behind a listener is stored with its policy, with a warning', async () => {
    const routes = (app) => app.use((_req, res) => res.send(res.locals.nonce));
    const site = await openSite({ front: FRONTS[2], before: withNonces, routes });
    for (const path of ['/a', '/b']) await site.get(path);
    const hit = await site.get('/a');
    expect(hit).toMatchObject({ cache: 'hit', text: nonceOf(hit) });
    expect(site.cache.logs).toEqual([expect.stringMatching(/all visitors get the same one.*cache\.hole\(\)/)]);
  });

  test('a nonce that the body does not use changes nothing', async () => {
    const site = await openSite({ before: withNonces });
    await site.get('/');
    expect((await site.get('/')).cache).toBe('hit');
  });
});
