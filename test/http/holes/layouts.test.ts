import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { eventually } from '../../support/cache.js';
import { FRONTS } from '../../support/site.js';
import { openHoleSite } from './support.js';

const fromHeader = (app) =>
  app.use((req, res, next) => {
    res.locals.name = req.headers['x-name'];
    next();
  });

describe.each([FRONTS[1], FRONTS[2]])('$name', (front) => {
  test("a hole's result may take the place of the local that it reads", async () => {
    const site = await openHoleSite({
      front,
      before: fromHeader,
      render: (_req, res) => res.locals.name,
      handler: async (_req, res, name) => {
        res.locals.name = await name();
        res.send(`<h1>${res.locals.name}</h1>`);
      },
    });
    expect((await site.as('Ann')).text).toBe('<h1>Ann</h1>');
    expect(await site.as('Bob')).toMatchObject({ text: '<h1>Bob</h1>', cache: 'hit' });
  });

  test.each(['whole', 'streamed'])('a hole sees as little on a miss as on a hit, and the app all: %s', async (way) => {
    const seen = [];
    const site = await openHoleSite({
      front,
      before: fromHeader,
      render: async (req, res) => {
        await nextTurn();
        return [res.locals.name, res.locals.late, req.late, req.url].join();
      },
      handler: async (req, res, name) => {
        Object.assign(res.locals, { name: 'changed', late: 'local' });
        Object.assign(req, { late: 'field', url: '/other' });
        res.on('finish', () => seen.push(res.locals.name, res.locals.late, req.late, req.url));
        if (way === 'streamed') res.type('html').write('');
        res.end(await name());
      },
    });
    expect([(await site.as('Ann')).text, (await site.as('Bob')).text]).toEqual(['Ann,,,/', 'Bob,,,/']);
    expect(seen).toEqual(['changed', 'local', 'field', '/other']);
  });

  test('the error page for a hole that threw gets no marker from its layout', async () => {
    let broken;
    const site = await openHoleSite({
      front,
      before: (_app, cache) => {
        broken = cache.hole('basket', () => Promise.reject(new Error('down')));
      },
      after: (app) =>
        app
          .use(async (req, res) => {
            res.locals.top = `${await site.hole(req, res)}|${await broken(req, res)}|`;
            res.send(`${res.locals.top}page`);
          })
          .use((error, _req, res, _next) => res.status(500).send(res.locals.top + error.message)),
    });
    const { status, text, headers } = await site.as('Ann');
    expect([status, text, headers.etag]).toEqual([500, 'Ann||down', undefined]);
    expect(headers['cache-control']).toMatch(/^private/);
  });

  test("a hole that hangs in a stream's first chunk holds nobody else up", async () => {
    const site = await openHoleSite({
      front,
      config: { cache_lock_timeout: 600 },
      render: (req) => (req.headers['x-name'] === 'Ann' ? new Promise(() => {}) : req.headers['x-name']),
      handler: async (_req, res, name) => {
        res.type('html').write(`<h1>${await name()}`);
        res.end('</h1>');
      },
    });
    site.as('Ann').catch(() => {});
    await eventually(() => expect(site.runs).toBe(1));
    expect((await site.as('Bob')).text).toBe('<h1>Bob</h1>');
  });

  test('the first write sends the head, as without holes', async () => {
    let wasSent;
    const site = await openHoleSite({
      front,
      handler: async (_req, res) => {
        res.type('html').write('<h1>');
        wasSent = res.headersSent;
        res.end();
      },
    });
    await site.as('Ann');
    expect(wasSent).toBe(true);
  });

  test("a policy that is set after the cache never meets another response's nonce", async () => {
    const site = await openHoleSite({
      front,
      before: (app) =>
        app.use((_req, res, next) => {
          res.locals.nonce = randomUUID();
          next();
        }),
      render: (_req, res) => res.locals.nonce,
      handler: async (req, res, nonce) =>
        res.set('Content-Security-Policy', `script-src 'nonce-${res.locals.nonce}'`).send(await nonce(req, res)),
    });
    for (const name of ['Ann', 'Bob']) {
      const { text, headers, cache } = await site.as(name);
      expect(headers['content-security-policy']).toBe(`script-src 'nonce-${text}'`);
      expect(cache).toBe('fwd=uri-miss; detail=nonce');
    }
  });
});

test('a hole that reads its own result fails, and does not wait for itself', async () => {
  const shared = {};
  const site = await openHoleSite({
    render: () => shared.name,
    handler: async (_req, res, name) => res.send(Object.assign(shared, { name: await name() }).name),
  });
  expect((await site.as('Ann')).text).toMatch(/^failed: .*read its own result/);
});

test('a hole that was called before a stream began sets its cookie, which is not stored', async () => {
  const site = await openHoleSite({
    render: (req, res) => res.cookie('seen', req.headers['x-name']) && req.headers['x-name'],
    handler: async (_req, res, name) => {
      const text = await name();
      res.type('html').write('<h1>');
      await nextTurn();
      res.end(text);
    },
  });
  for (const name of ['Ann', 'Bob']) {
    expect(await site.as(name)).toMatchObject({
      text: `<h1>${name}`,
      headers: { 'set-cookie': [`seen=${name}; Path=/`] },
    });
  }
  expect(site.runs).toBe(1);
});

test('a fragment cannot keep the marker that it was handed', async () => {
  const site = await openHoleSite({
    handler: async (_req, res, name, cache) => {
      const text = await name();
      res.send(await cache.fragment('top', () => `<h1>${text}</h1>`, { ttl: 60 }));
    },
  });
  for (const path of ['/a', '/b']) expect((await site.as('Ann', {}, path)).text).toMatch(/^failed: .*fragment/);
});
