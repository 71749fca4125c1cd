import { once } from 'node:events';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { eventually, gate } from '../support/cache.js';
import { openSite } from '../support/site.js';

/** Sends the requests, and resolves once the server has them all. */
async function crowd(site, count) {
  let arrived = 0;
  site.server.on('request', () => arrived++);
  const responses = Promise.all(Array.from({ length: count }, () => site.get('/')));
  await eventually(() => expect(arrived).toBe(count));
  return { responses };
}

test('simultaneous misses run the handler once', async () => {
  const { opened, open } = gate();
  const site = await openSite({ routes: (app) => app.use((_req, _res, next) => opened.then(next)) });
  const { responses } = await crowd(site, 200);
  open();
  expect(new Set((await responses).map(({ text }) => text))).toEqual(new Set(['run 1 of /']));
  expect((await responses).filter(({ cache }) => cache === 'fwd=uri-miss; collapsed')).toHaveLength(199);
});

test('when that run fails, one of the others runs for the rest', async () => {
  const { opened, open } = gate();
  const routes = (app) =>
    app.use((_req, res, next) => opened.then(() => next(res.locals.run === 1 ? new Error('once') : undefined)));
  const site = await openSite({ routes });
  const { responses } = await crowd(site, 20);
  open();
  expect((await responses).filter(({ text }) => text === 'run 2 of /')).toHaveLength(19);
});

test('when it hangs, another takes over after cache_lock_timeout', async () => {
  const routes = (app) => app.use((_req, res, next) => res.locals.run > 1 && next());
  const site = await openSite({ config: { cache_lock_timeout: 0.5 }, routes });
  site.get('/').catch(() => {});
  await eventually(() => expect(site.runs).toBe(1));
  const { responses } = await crowd(site, 20);
  expect(new Set((await responses).map(({ text }) => text))).toEqual(new Set(['run 2 of /']));
});

test('a run that was taken over still fills the cache if it ends first', async () => {
  const { opened, open } = gate();
  const routes = (app) => app.use((_req, res, next) => res.locals.run === 1 && opened.then(next));
  const site = await openSite({ config: { cache_lock_timeout: 0.1 }, routes });
  const slow = site.get('/');
  await eventually(() => expect(site.runs).toBe(1));
  site.get('/').catch(() => {});
  await eventually(() => expect(site.runs).toBe(2));
  open();
  await slow;
  expect((await site.get('/')).text).toBe('run 1 of /');
});

test('a URL known to be uncacheable stops queueing, until it is cacheable again', async () => {
  const { opened, open } = gate();
  let isPrivate = true;
  const routes = (app) =>
    app.use(async (_req, res, next) => {
      if (res.locals.run > 1) await opened;
      if (isPrivate) res.set('Cache-Control', 'private');
      next();
    });
  const site = await openSite({ config: { cache_lock_timeout: 60 }, routes });
  await site.get('/');
  const { responses } = await crowd(site, 10);
  await eventually(() => expect(site.runs).toBe(11));
  open();
  await responses;
  isPrivate = false;
  await site.get('/');
  expect((await site.get('/')).text).toBe('run 12 of /');
});

test('an event stream lets the others go at its first byte', async () => {
  const routes = (app) =>
    app.get('/', (_req, res) => res.type('text/event-stream').write(`data: ${res.locals.run}\n\n`));
  const site = await openSite({ config: { cache_lock_timeout: 60 }, routes });
  const firstEvent = async () => {
    const [res] = await once(
      site
        .open('/')
        .on('error', () => {})
        .end(),
      'response',
    );
    return String(
      await once(
        res.on('error', () => {}),
        'data',
      ),
    );
  };
  expect(new Set(await Promise.all([firstEvent(), firstEvent(), firstEvent()])).size).toBe(3);
});

test('a miss streams with back-pressure, and what is too large is served but not stored', async () => {
  const total = 2000;
  let made = 0;
  function* chunks() {
    for (made = 0; made < total; made++) yield Buffer.alloc(65_536);
  }
  const site = await openSite({
    routes: (app) => app.get('/', (_req, res) => Readable.from(chunks(), { objectMode: false }).pipe(res)),
  });
  const [res] = await once(site.open('/').end(), 'response');
  await new Promise((resolve) => setTimeout(resolve, 200));
  expect(made).toBeLessThan(total / 2);
  let received = 0;
  for await (const chunk of res) received += chunk.length;
  expect(received).toBe(total * 65_536);
  expect(site.cache.stats()).toMatchObject({ reasons: { 'too-large': 1 }, memory: { entries: 0 } });
});

test('a head that Node refuses leaves room for the error page', async () => {
  const site = await openSite({ routes: (app) => app.get('/', (_req, res) => res.writeHead(42).end('x')) });
  const { status, cache } = await site.get('/');
  expect([status, cache]).toEqual([500, 'fwd=uri-miss; detail=server-error']);
});

test('with the dummy driver, and after close(), pages are served uncached', async () => {
  const dummy = await openSite({ config: { cache_driver: 'dummy' } });
  await dummy.get('/');
  expect(await dummy.get('/')).toMatchObject({ text: 'run 2 of /', cache: 'fwd=uri-miss; detail=no-backend' });
  const site = await openSite({});
  await site.get('/');
  await site.cache.close();
  expect(await site.get('/')).toMatchObject({ text: 'run 2 of /', cache: 'fwd=bypass; detail=closed' });
});
