import { once } from 'node:events';
import { Readable } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import compression from 'compression';
import ejs from 'ejs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { layoutOfFound, Markers } from '../../../src/http/holes/markers.js';
import { Template } from '../../../src/http/holes/template.js';
import { eventually, gate, openCache, tempFolder, travel } from '../../support/cache.js';
import { FRONTS, openSite } from '../../support/site.js';
import { FILLER, openHoleSite, PRIVATE, textOf } from './support.js';

const page = (name) => `<h1>${name}</h1>${FILLER}`;
const HANDLERS = {
  'send()': async (_req, res, name) => res.send(page(await name())),
  'a template that escapes': async (_req, res, name) =>
    res.send(ejs.render('<h1><%= name %></h1><%- rest %>', { name: await name(), rest: FILLER })),
  'a stream that begins before the hole': async (_req, res, name) => {
    res.type('html').write('<h1>');
    await turn();
    res.write(await name());
    res.end(`</h1>${FILLER}`);
  },
  'a pipe that cuts the marker': async (_req, res, name) =>
    Readable.from(page(await name()).match(/.{1,25}/g)).pipe(res.type('html')),
};

describe.each([FRONTS[1], FRONTS[2]])('$name', (front) => {
  describe.each(['no', 'before', 'after'])('compression(): %s', (side) => {
    test.each(Object.keys(HANDLERS))('each response has its own text, from one run: %s', async (way) => {
      const site = await openHoleSite({ front, handler: HANDLERS[way], [side]: (app) => app.use(compression()) });
      const miss = await site.as('ann', { 'accept-encoding': 'br, gzip' });
      const zipped = await site.as('<b>"Bob" & co', { 'accept-encoding': 'br, gzip' });
      const plain = await site.as('cy');
      expect([miss, zipped, plain].map(textOf)).toEqual(['ann', '&lt;b&gt;&quot;Bob&quot; &amp; co', 'cy'].map(page));
      expect([miss.cache, plain.cache, site.runs]).toEqual(['fwd=uri-miss; stored', 'hit', 1]);
      expect([zipped.headers['content-encoding'], plain.headers.vary]).toEqual(['gzip', 'Accept-Encoding']);
      for (const { headers, body } of [miss, zipped, plain]) {
        expect([headers['cache-control'], headers.etag]).toEqual([PRIVATE, undefined]);
        expect(Number(headers['content-length'] ?? body.length)).toBe(body.length);
      }
      expect(site.cache.stats()).toMatchObject({ misses: 1, passes: 0 });
    });
  });

  test('requests that waited for the miss each get their own', async () => {
    const { opened, open } = gate();
    const site = await openHoleSite({ front, after: (app) => app.use((_req, _res, next) => opened.then(next)) });
    let arrived = 0;
    site.server.on('request', () => ++arrived === 5 && open());
    const names = ['a', 'b', 'c', 'd', 'e'];
    expect((await Promise.all(names.map((name) => site.as(name)))).map(textOf)).toEqual(names.map(page));
    expect(site.runs).toBe(1);
  });

  test('no condition, range or CDN header can bring back another fill', async () => {
    const modified = 'Mon, 01 Jun 2020 00:00:00 GMT';
    const own = {
      ETag: '"v1"',
      'Last-Modified': modified,
      'Cache-Control': 'public, max-age=9',
      'CDN-Cache-Control': 'max-age=9',
    };
    const handler = async (_req, res, name) => res.set(own).send(page(await name()));
    const site = await openHoleSite({ front, handler, rule: { cdn_ttl: 60 } });
    const asked = [
      { range: 'bytes=0-5' },
      { 'if-none-match': '"v1"' },
      { 'if-modified-since': modified },
      { 'if-none-match': '*' },
    ];
    for (const [index, sent] of [...asked, ...asked].entries()) {
      const { status, text, headers } = await site.as(`n${index}`, sent);
      expect([status, text, headers.etag, headers['last-modified']]).toEqual([
        200,
        page(`n${index}`),
        undefined,
        undefined,
      ]);
      expect(headers).toMatchObject({ 'cache-control': PRIVATE, 'cdn-cache-control': 'no-store' });
    }
    const { headers, cache } = await site.send('HEAD', '/', { 'x-name': 'abc' });
    expect([Number(headers['content-length']), cache, site.runs]).toEqual([Buffer.byteLength(page('abc')), 'hit', 2]);
  });

  describe.each(['without', 'with'])('%s middleware that hooks the head', (hooks) => {
    const before = (app) => hooks === 'with' && app.use(compression());

    test('a hole that throws reaches the error handler, on the miss and on a hit', async () => {
      const render = (req) => (req.get('x-name') === 'bad' ? Promise.reject(new Error('no basket')) : 'fine');
      const site = await openHoleSite({ front, render, before, after: (app) => app.use(compression()) });
      for (const name of ['bad', 'good', 'bad', 'good']) {
        const { status, text } = await site.as(name);
        expect([status, text]).toEqual(name === 'bad' ? [500, 'failed: no basket'] : [200, page('fine')]);
      }
      expect((await site.as('good')).cache).toBe('hit');
    });

    test('a hole that hangs on the miss holds nobody else up', async () => {
      const render = (req) => (req.get('x-name') === 'stuck' ? new Promise(() => {}) : 'fine');
      const site = await openHoleSite({ front, render, before, config: { cache_lock_timeout: 600 } });
      site.as('stuck').catch(() => {});
      await eventually(() => expect(site.runs).toBe(1));
      expect((await site.as('other')).text).toBe(page('fine'));
    });
  });

  test('a stale page is served with new text, while it is refreshed and when the app fails', async () => {
    let isDown = false;
    const handler = async (_req, res, name) => res.status(isDown ? 500 : 200).send(`${await name()} ${res.locals.run}`);
    const site = await openHoleSite({ front, handler, rule: { stale_while_revalidate: 60, stale_if_error: 600 } });
    await site.as('ann');
    travel(61_000);
    expect(await site.as('bob')).toMatchObject({ text: 'bob 1', cache: 'hit; detail=revalidating' });
    await eventually(async () => expect((await site.as('cy')).text).toBe('cy 2'));
    travel(200_000);
    isDown = true;
    expect(await site.as('di')).toMatchObject({ status: 200, text: 'di 2', headers: { 'cache-control': PRIVATE } });
  });

  test.each(['/hole', '/none'])('a run that ends after origin_timeout still leads to a new page: %s', async (path) => {
    const { opened, open } = gate();
    const handler = async (_req, res, name) => {
      if (res.locals.run > 1) await opened;
      res.send(`${path === '/hole' ? await name() : 'bob'} ${res.locals.run > 1 ? 'new' : 'old'}`);
    };
    const site = await openHoleSite({
      front,
      handler,
      rule: { stale_if_error: 600, origin_timeout: 0.01, origin_pause: 600 },
    });
    await site.as('ann', {}, path);
    travel(61_000);
    expect(await site.as('bob', {}, path)).toMatchObject({ text: 'bob old', cache: 'hit; detail=origin-timeout' });
    open();
    await eventually(async () => expect((await site.as('bob', {}, path)).text).toBe('bob new'));
  });

  test('a cached POST has holes too', async () => {
    const site = await openHoleSite({ front, config: { cache_post: true } });
    for (const name of ['ann', 'bob']) await site.post('/', 'body', { 'x-name': name });
    expect(await site.post('/', 'body', { 'x-name': 'cy' })).toMatchObject({ text: page('cy'), cache: 'hit' });
  });

  test('a page without holes stays public, with its ETag, also when a hole was called and not printed', async () => {
    const handler = async (req, res, name) => {
      if (req.path === '/called') await name();
      res.send(FILLER);
    };
    const site = await openHoleSite({ front, handler, after: (app) => app.use(compression()) });
    for (const path of ['/', '/', '/called', '/called']) {
      const response = await site.get(path, { 'accept-encoding': 'gzip' });
      expect(response.headers).toMatchObject({ 'cache-control': 'public, max-age=60', etag: expect.any(String) });
      expect(textOf(response)).toBe(FILLER);
    }
    expect(site.runs).toBe(2);
  });
});

test.each(['no', 'before', 'after'])(
  'a streamed miss streams, and keeps its back-pressure; compression(): %s',
  async (side) => {
    const { opened, open } = gate();
    const chunk = 'x'.repeat(65_536);
    const handler = async (_req, res, name) => {
      res.type('html').write(await name());
      res.flush?.();
      await opened;
      Readable.from(Array(60).fill(chunk)).pipe(res);
    };
    const site = await openHoleSite({
      handler,
      config: { cache_max_entry: '1MB' },
      [side]: (app) => app.use(compression()),
    });
    const [res] = await once(site.open('/', { 'x-name': 'ann', 'accept-encoding': 'gzip' }).end(), 'response');
    const chunks = [];
    await once(
      res.on('data', (part) => chunks.push(part) && open()),
      'end',
    );
    expect(textOf({ body: Buffer.concat(chunks), headers: res.headers }) === `ann${chunk.repeat(60)}`).toBe(true);
  },
);

test('a hole that throws in a stream cuts that response, and the page is stored', async () => {
  const render = (req) => req.get('x-name').toUpperCase();
  const site = await openHoleSite({ render, handler: HANDLERS['a stream that begins before the hole'] });
  await expect(site.get('/')).rejects.toThrow();
  expect((await site.as('ann')).text).toBe(page('ANN'));
});

test('holes are filled side by side, each once, and one may call another or use a fragment', async () => {
  const cache = openCache({ cache_pages: { default: 60 }, cache_views: { default: 60 } });
  let [calls, both] = [0, gate()];
  const meet = async (text) => {
    if (++calls % 2 === 0) both.open();
    await both.opened;
    return text;
  };
  const inner = cache.hole('inner', (req) => req.get('x-name'));
  const one = cache.hole('one', async (req, res) => meet(`<i>${await inner(req, res)}</i>`), { html: true });
  const two = cache.hole('two', async () => meet(await cache.fragment('piece', () => 'piece')));
  const routes = (app) =>
    app.use(async (req, res) => res.send(`${await one(req, res)}${await two(req, res)}${await one(req, res)}`));
  const site = await openSite({ cache, routes });
  for (const name of ['ann', 'bob']) {
    both = gate();
    expect((await site.get('/', { 'x-name': name })).text).toBe(`<i>${name}</i>piece<i>${name}</i>`);
  }
  expect([calls, site.runs]).toEqual([4, 1]);
});

test('text is quoted as its marker was, in JSON and in a URL', async () => {
  const name = '"a\\b" </script>';
  const handler = async (_req, res, hole) => {
    const text = await hole();
    res.json({ text, inner: JSON.stringify(text), url: encodeURIComponent(text) });
  };
  const site = await openHoleSite({ handler, html: true });
  for (const cache of ['fwd=uri-miss; stored', 'hit']) {
    const response = await site.as(name);
    const { text, inner, url } = JSON.parse(response.text);
    expect([text, JSON.parse(inner), decodeURIComponent(url), response.cache]).toEqual([name, name, name, cache]);
    expect(response.text).not.toContain('<');
  }
});

test("a visitor cannot type a hole, not even with another response's marker", async () => {
  let marker;
  const handler = async (req, res, name) => {
    const own = await name();
    marker ??= own;
    res.send(`${own}|${req.query.q}`);
  };
  const site = await openHoleSite({ handler });
  await site.as('ann');
  const path = `/?q=${encodeURIComponent(marker)}`;
  for (const name of ['bob', marker]) expect((await site.as(name, {}, path)).text).toBe(`${name}|${marker}`);
});

test.each([
  ['in a header', (res, text) => res.set('X-For', text).end(), { headers: { 'x-for': 'ann' } }],
  ['in a redirect', (res, text) => res.redirect(301, `/to/${text}`), { headers: { location: '/to/ann' } }],
  ['changed', (res, text) => res.send(text.toUpperCase()), {}],
])('a marker that is %s keeps the page out, with a warning', async (_how, answer, expected) => {
  const site = await openHoleSite({ handler: async (_req, res, name) => answer(res, await name()) });
  await site.as('bob');
  expect(await site.as('ann')).toMatchObject({ ...expected, cache: 'fwd=uri-miss; detail=hole-misplaced' });
  expect(site.cache.logs).toEqual([expect.stringContaining('docs/holes.md')]);
});

test.each([
  ['an error page', { handler: async (_req, res, name) => res.status(404).send(page(await name())) }, PRIVATE],
  ['a page over the limit', { config: { cache_max_entry: '1kB' } }, PRIVATE],
  ['no rule', { config: { cache_pages: {} } }, PRIVATE],
  ['a bypass', { options: { bypass: () => true } }, PRIVATE],
  ['the dummy driver', { config: { cache_driver: 'dummy' } }, PRIVATE],
  ['cache_enabled: false', { config: { cache_enabled: false } }, undefined],
  [
    'a hole that is called before the cache',
    {
      before: (app, _cache, hole) =>
        app.use((req, res, next) => hole(req, res).then((text) => next(void Object.assign(res.locals, { text })))),
      handler: (_req, res) => res.send(page(res.locals.text)),
    },
    PRIVATE,
  ],
])('the text is simply given, and never stored, with %s', async (_what, setUp, control) => {
  const site = await openHoleSite(setUp);
  for (const name of ['ann', 'bob']) {
    const { text, headers } = await site.as(`<${name}`);
    expect([text, headers['cache-control']]).toEqual([page(`&lt;${name}`), control]);
  }
  expect(site.runs).toBe(2);
});

test('a stream that passes the cache is private before its hole is called', async () => {
  const site = await openHoleSite({ handler: HANDLERS['a stream that begins before the hole'] });
  const { text, headers, cache } = await site.as('ann', { range: 'bytes=0-' });
  expect([text, headers['cache-control'], cache]).toEqual([page('ann'), PRIVATE, 'fwd=bypass; detail=range']);
});

test.each([
  ['a fragment', (cache, fn) => cache.fragment('piece', fn)],
  ['a method', (cache, fn) => cache.wrap('find', fn, { ttl: 60 })()],
  ['getOrSet', (cache, fn) => cache.values.getOrSet('name', fn, { ttl: 60 })],
])('a hole inside %s throws, also after an await and on a request that passes', async (_what, cached) => {
  const handler = async (_req, res, name, cache) => res.send(await cached(cache, () => turn().then(name)));
  const site = await openHoleSite({ handler, config: { cache_views: { default: 60 } } });
  for (const sent of [{}, { cookie: 'sid=1' }]) {
    expect((await site.as('ann', sent)).text).toContain(
      'failed: The hole "name" was called inside a fragment or cached call',
    );
  }
});

test('the backend gets no text, and a process that lacks the hole makes its own page', async () => {
  const config = { cache_driver: 'file', cache_hosts: { file: { path: tempFolder() } } };
  const [one, two, other] = await Promise.all([
    openHoleSite({ config }),
    openHoleSite({ config }),
    openSite({ config }),
  ]);
  const host = { host: 'shop.test' };
  await one.as('ann', host);
  await one.cache.flush();
  expect(await two.as('bob', host)).toMatchObject({ text: page('bob'), cache: 'hit' });
  for (let round = 0; round < 2; round++) expect((await other.get('/', host)).text).toBe('run 1 of /');
  expect(await two.as('cy', host)).toMatchObject({ text: page('cy'), cache: 'hit' });
});

test('a 304 that confirms a stored page is not taken for a stream that may gain holes', async () => {
  const own = { 'Cache-Control': 'max-age=1', 'Last-Modified': 'Mon, 01 Jun 2020 00:00:00 GMT' };
  const handler = (req, res) =>
    req.get('if-modified-since') ? res.writeHead(304, own).end() : res.set(own).end('page');
  const site = await openHoleSite({ handler, rule: { ttl: 'origin' } });
  await site.get('/');
  travel(5000);
  expect(await site.get('/')).toMatchObject({ status: 200, text: 'page', cache: 'fwd=stale; stored' });
});

test.each([{}, { range: 'bytes=0-' }])(
  'a marker from before a later mount took over is filled, privately: %o',
  async (sent) => {
    const cache = openCache({ cache_pages: { default: 60 } });
    const name = cache.hole('name', (req) => req.get('x-name'));
    const routes = (app) =>
      app.use(async (req, res) => {
        const text = await name(req, res);
        cache.middleware({ bypass: () => false })(req, res, () => res.send(text));
      });
    const site = await openSite({ cache, routes });
    for (const text of ['ann', 'bob']) {
      expect(await site.get('/', { 'x-name': text, ...sent })).toMatchObject({
        text,
        headers: { 'cache-control': PRIVATE },
      });
    }
  },
);

test('misuse is refused', async () => {
  const cache = openCache();
  const hole = cache.hole('taken', () => ({}));
  expect(() => cache.hole('taken', () => '')).toThrow('defined already');
  expect(() => cache.hole(() => '')).toThrow('takes a name');
  expect(() => cache.hole('a', () => '', { raw: true })).toThrow('no option "raw"');
  await expect(hole()).rejects.toThrow('takes the request and the response');
  const site = await openHoleSite({ render: () => ({}) });
  expect((await site.get('/')).text).toContain('must return a string');
});

test('any page comes out whole, plain and as gzip, wherever it is cut into chunks', async () => {
  const part = fc.oneof(fc.string({ unit: 'grapheme' }), fc.constantFrom('', 'hole', FILLER, 'y'.repeat(70_000)));
  const property = fc.asyncProperty(fc.array(fc.tuple(part, part), { maxLength: 5 }), fc.nat(), async (pairs, cut) => {
    const markers = new Markers();
    const written = Buffer.from(
      pairs.map(([fixed], index) => fixed + markers.for([`${index}`], index % 2 === 0)).join(''),
    );
    const fill = async (bytes, encoding) => {
      const { fixed, found } = markers.split(bytes);
      const template = new Template(fixed, layoutOfFound(found));
      return Buffer.concat(await template.fill(async ([name]) => pairs[name][1], encoding));
    };
    const settled = markers.settledLength(written.subarray(0, Math.max(written.length - (cut % 250), 0)));
    const halves = [
      await fill(written.subarray(0, settled), 'identity'),
      await fill(written.subarray(settled), 'identity'),
    ];
    const expected = pairs.flat().join('');
    return String(Buffer.concat(halves)) === expected && String(gunzipSync(await fill(written, 'gzip'))) === expected;
  });
  await fc.assert(property, { seed: 1, numRuns: 150 });
});
