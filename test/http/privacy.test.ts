import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import session from 'express-session';
import { describe, expect, test } from 'vitest';
import { eventually, gate, tempFolder } from '../support/cache.js';
import { FRONTS, openSite } from '../support/site.js';

const whoAmI = (app) =>
  app.get('/', (req, res) => res.send(`${req.headers.cookie ?? req.headers.authorization ?? 'guest'}`));

describe.each(FRONTS)('$name', (front) => {
  test.each([{ cookie: '_ga=1; connect.sid=ann' }, { authorization: 'Bearer ann' }])(
    'a logged-in request bypasses: %o',
    async (ann) => {
      const site = await openSite({ front, routes: whoAmI });
      const first = await site.get('/', ann);
      expect([first.cache, first.headers['cache-control']]).toEqual([
        'fwd=bypass; detail=logged-in',
        'private, no-cache, must-revalidate',
      ]);
      expect((await site.get('/')).text).toBe('guest');
      expect((await site.get('/', ann)).text).toContain('ann');
      expect((await site.get('/', { cookie: '_ga=2' })).cache).toBe('hit');
    },
  );

  test('entries of their own are keyed on all the credentials, not on the flag', async () => {
    const config = { cache_logged_cookie: 'islogged', cache_only_not_logged_pages: false };
    const site = await openSite({ front, config, routes: whoAmI });
    for (const expected of ['fwd=uri-miss; stored', 'hit']) {
      for (const cookie of ['islogged=1; id=ann', 'islogged=1; id=bob']) {
        const { text, cache, headers } = await site.get('/', { cookie });
        expect([text, cache, headers['cache-control']]).toEqual([cookie, expected, 'private, max-age=60']);
        expect(headers.vary).toBe('Cookie, Authorization');
      }
    }
    expect((await site.get('/')).text).toBe('guest');
  });

  const refusals = {
    'set-cookie': (res) => res.cookie('a', 'b'),
    private: (res) => res.set('Cache-Control', 'max-age=5, Private'),
    'no-store': (res) => res.set('Cache-Control', ['public', 'no-store']),
    'no-cache': (res) => res.set('Cache-Control', 'no-cache="x, y"'),
    'vary-star': (res) => res.set('Vary', 'Accept, *'),
    'server-error': (res) => res.status(503),
    status: (res) => res.status(206),
    'event-stream': (res) => res.type('text/event-stream'),
    control: (res, cache) => cache.control(res, { ttl: 0 }),
  };

  test.each(Object.keys(refusals))('neither stored nor shared with those who wait: %s', async (reason) => {
    const { opened, open } = gate();
    let arrived = 0;
    const site = await openSite({
      front,
      routes: (app, cache) =>
        app.get('/', async (req, res) => {
          await opened;
          refusals[reason](res, cache);
          res.send(`for ${req.headers['x-who']}`);
        }),
    });
    const names = ['a', 'b', 'c', 'd', 'e', 'f'];
    site.server.on('request', () => ++arrived === names.length && setTimeout(open, 20));
    const responses = await Promise.all(names.map((who) => site.get('/', { 'x-who': who })));
    expect(responses.map(({ text }) => text)).toEqual(names.map((who) => `for ${who}`));
    const later = await site.get('/', { 'x-who': 'z' });
    expect([later.text, later.cache]).toEqual(['for z', `fwd=uri-miss; detail=${reason}`]);
    if (reason !== 'no-store' && reason !== 'status') expect(later.headers['cache-control']).not.toContain('public');
  });

  test.each(['before', 'routes'])('a session cookie added as the headers go out, from %s', async (side) => {
    const sessions = session({ secret: 's', resave: false, saveUninitialized: false });
    const site = await openSite({
      front,
      before: (app) => side === 'before' && app.use(sessions),
      routes: (app) =>
        (side === 'routes' ? app.use(sessions) : app).get('/', (req, res) => {
          req.session.token = res.locals.run;
          res.set('ETag', '"same"').send(`token ${req.session.token}`);
        }),
    });
    expect((await site.get('/', { 'if-none-match': '"same"' })).headers['cache-control']).toContain('private');
    for (const run of [2, 3]) {
      const { text, headers } = await site.get('/');
      expect([text, headers['set-cookie'].length]).toEqual([`token ${run}`, 1]);
      expect(headers['cache-control']).toContain('private');
    }
  });
});

test('a hit on which earlier middleware starts a session is not public', async () => {
  const sessions = session({ secret: 's', resave: false, saveUninitialized: true });
  const site = await openSite({
    before: (app) => app.use((req, res, next) => (req.headers['x-new'] ? sessions(req, res, next) : next())),
  });
  await site.get('/');
  const { cache, headers } = await site.get('/', { 'x-new': '1' });
  expect([cache, headers['set-cookie'].length, headers['cache-control']]).toEqual([
    'hit',
    1,
    'private, no-cache, must-revalidate',
  ]);
  expect((await site.get('/')).headers['set-cookie']).toBeUndefined();
});

test('the "public" that sendFile adds by itself is not sent to a logged-in visitor', async () => {
  const file = join(tempFolder(), 'invoice.txt');
  writeFileSync(file, 'x');
  const site = await openSite({ routes: (app) => app.get('/', (_, res) => res.sendFile(file, { maxAge: 9000 })) });
  expect((await site.get('/', { cookie: 'sid=1' })).headers['cache-control']).toBe('private, max-age=9');
  expect((await site.get('/')).headers['cache-control']).toBe('public, max-age=9');
});

test('no spelling of a path slips past a rule of 0', async () => {
  const site = await openSite({ config: { cache_pages: { default: 60, regexp: { '^/admin$': 0 } } } });
  for (const path of ['/admin', '/ADMIN/', '/admin?x=1', '/%61dmin', '/admin#x', 'http://a.test/admin']) {
    const { cache, headers } = await site.get(path);
    expect([cache, headers['cache-control']]).toEqual(['fwd=bypass; detail=ttl-zero', 'no-cache, must-revalidate']);
  }
});

test('a later mount with options of its own takes over from an earlier one', async () => {
  const site = await openSite({
    front: FRONTS[2],
    routes: (app, cache) => {
      app.get('/', cache.middleware({ key: (req) => req.headers['x-tenant'] }), (req, res) =>
        res.send(`${req.headers['x-tenant']}`),
      );
      app.get('/plain', cache.middleware(), (_, res) => res.send('plain'));
    },
  });
  for (const expected of ['fwd=uri-miss; stored', 'hit']) {
    for (const tenant of [undefined, 'a', 'b']) {
      const { text, cache } = await site.get('/', tenant && { 'x-tenant': tenant });
      expect([text, cache]).toEqual([`${tenant}`, expected]);
    }
    expect((await site.get('/plain')).cache).toBe(expected);
  }
});

describe('a response cut short is not stored', () => {
  test.each([
    ['the handler destroys it', (res) => res.write('half', () => res.destroy())],
    ['the handler fails midway', (res, next) => res.write('half', () => next(new Error('midway')))],
    ['it is shorter than it says', (res) => res.set({ 'Content-Length': 9, Connection: 'close' }).end('half')],
  ])('%s', async (_, cut) => {
    const routes = (app) =>
      app.get('/', (_req, res, next) => (res.locals.run === 1 ? cut(res, next) : res.send('whole')));
    const site = await openSite({ routes });
    await expect(site.get('/')).rejects.toThrow();
    expect((await site.get('/')).text).toBe('whole');
  });

  test.each(['req', 'res'])('the client leaves, and the handler ends it on hearing so from %s', async (side) => {
    let hasEnded = false;
    const routes = (app) =>
      app.get('/', (req, res) => {
        if (res.locals.run > 1) return res.send('whole');
        res.write('half');
        ({ req: req.socket, res })[side].prependListener('close', () => {
          res.end();
          hasEnded = true;
        });
      });
    const site = await openSite({ routes });
    const leaving = site.open('/').on('error', () => {});
    leaving.on('response', () => leaving.destroy()).end();
    await eventually(() => expect(hasEnded).toBe(true));
    expect((await site.get('/')).text).toBe('whole');
  });
});
