import { createReadStream, writeFileSync } from 'node:fs';
import { ServerResponse } from 'node:http';
import { join } from 'node:path';
import { brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib';
import compression from 'compression';
import cors from 'cors';
import ejs from 'ejs';
import supertest from 'supertest';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { eventually, openCache, tempFolder, travel } from '../support/cache.js';
import { ask } from '../support/servers/index.js';
import { FRONTS, openSite, serve } from '../support/site.js';

const PAGE = '<p>caf\u00e9</p>'.repeat(400);
const BINARY = Buffer.from(Array.from({ length: 200_000 }, (_, index) => (index * 7) % 256));

function lasting({ headers }) {
  const { date, age, 'cache-status': status, 'transfer-encoding': te, 'content-length': length, ...rest } = headers;
  return rest;
}

describe.each(FRONTS)('$name', (front) => {
  const ways = {
    send: (res) => res.send(PAGE),
    json: (res) => res.status(203).json({ a: [1, '\u00e9'] }),
    render: (res) => res.render('page.ejs', { name: '<b>' }),
    sendFile: (res, folder) => res.sendFile(join(folder, 'data.bin')),
    pipe: (res, folder) => createReadStream(join(folder, 'data.bin')).pipe(res),
    'writeHead with an object': (res) => res.writeHead(200, 'Fine', { 'X-A': ['1', '2'], 'X-N': 5 }).end('x'),
    'writeHead with a list': (res) => res.writeHead(200, ['X-A', '1', 'X-A', '2']).end('x'),
    'mixed chunks': (res) => {
      res.write('\u00e9', 'latin1');
      res.write(new Uint8Array([0, 255]));
      res.write('6869', 'hex', () => res.end(Buffer.from('!'), () => {}));
    },
    'a reused buffer': (res) => {
      const buffer = Buffer.from('aaaa');
      res.write(buffer, () => res.end(buffer.fill('b')));
    },
    flushHeaders: (res) => {
      res.flushHeaders();
      setTimeout(() => res.end('late'), 5);
    },
    'no content': (res) => res.sendStatus(204),
    redirect: (res) => res.redirect(301, '/elsewhere'),
    'a removed header': (res) => {
      res.removeHeader('X-Powered-By');
      res.end();
    },
  };

  test.each(Object.keys(ways))('a hit equals the miss, which equals the bare app: %s', async (way) => {
    const folder = tempFolder();
    writeFileSync(join(folder, 'data.bin'), BINARY);
    writeFileSync(join(folder, 'page.ejs'), '<h1><%= name %></h1>');
    const routes = (app) => {
      app.set('views', folder).engine('ejs', ejs.renderFile);
      app.get('/', (_req, res) => ways[way](res, folder));
    };
    const site = await openSite({ front, routes });
    const plain = front.express();
    routes(plain);
    const bare = await (await serve(plain)).get('/');
    const [miss, hit] = [await site.get('/'), await site.get('/')];

    expect([miss.cache, hit.cache, site.runs]).toEqual(['fwd=uri-miss; stored', 'hit', 1]);
    for (const response of [miss, hit]) {
      expect([response.status, response.statusMessage]).toEqual([bare.status, bare.statusMessage]);
      expect(response.body.equals(bare.body)).toBe(true);
    }
    expect(lasting(hit)).toEqual(lasting(miss));
    expect(miss.headers['content-length']).toBe(bare.headers['content-length']);
  });

  test('HEAD, 304 and ranges come from the one stored response', async () => {
    const modified = 'Mon, 01 Jun 2020 00:00:00 GMT';
    const routes = (app) =>
      app.get('/', (_, res) => res.set({ ETag: '"v1"', 'Last-Modified': modified }).send('0123456789'));
    const config = { cache_driver: 'file', cache_hosts: { file: { path: tempFolder() } } };
    const site = await openSite({ front, config, routes });
    await site.get('/');

    const head = await site.send('HEAD', '/');
    expect([head.status, head.headers['content-length'], head.text]).toEqual([200, '10', '']);
    const statusFor = async (headers) => (await site.get('/', headers)).status;
    expect(await statusFor({ 'if-none-match': '"x", W/"v1"' })).toBe(304);
    expect(await statusFor({ 'if-none-match': '"v0"', 'if-modified-since': modified })).toBe(200);
    expect(await statusFor({ 'if-modified-since': modified })).toBe(304);
    expect(await statusFor({ 'if-modified-since': 'Mon, 01 Jun 2019 00:00:00 GMT' })).toBe(200);
    const part = await site.get('/', { range: 'bytes=2-4', 'if-range': '"v1"' });
    expect([part.status, part.text, part.headers['content-range']]).toEqual([206, '234', 'bytes 2-4/10']);
    expect((await site.get('/', { range: 'bytes=-99' })).text).toBe('0123456789');
    expect(await statusFor({ range: 'bytes=2-4', 'if-range': '"v0"' })).toBe(200);
    expect(await statusFor({ range: 'bytes=0-1,5-6' })).toBe(200);
    const beyond = await site.get('/', { range: 'bytes=50-' });
    expect([beyond.status, beyond.headers['content-range']]).toEqual([416, 'bytes */10']);
    expect(beyond.headers['cache-control']).toBe('no-store');
    expect(site.runs).toBe(1);
  });

  test('a browser that revalidates a cold page gets its 304, and fills the cache', async () => {
    const site = await openSite({
      front,
      routes: (app) => app.get('/', (_, res) => res.set('ETag', '"v1"').send(PAGE)),
    });
    const miss = await site.get('/', { 'if-none-match': '"v1"' });
    expect([miss.status, miss.text, miss.headers['cache-control']]).toEqual([304, '', 'public, max-age=60']);
    const hit = await site.get('/');
    expect([hit.status, hit.text, hit.cache]).toEqual([200, PAGE, 'hit']);
  });

  test('a cold HEAD or Range request stores nothing', async () => {
    const folder = tempFolder();
    writeFileSync(join(folder, 'a.txt'), '0123456789');
    const site = await openSite({ front, routes: (app, _, express) => app.use(express.static(folder)) });
    expect((await site.send('HEAD', '/a.txt')).cache).toBe('fwd=bypass; detail=head');
    expect((await site.get('/a.txt', { range: 'bytes=0-1' })).text).toBe('01');
    expect((await site.get('/a.txt')).text).toBe('0123456789');
  });

  test('each client gets an encoding that it takes', async () => {
    const site = await openSite({
      front,
      routes: (app) => app.get('/', (_, res) => res.set('ETag', '"v1"').send(PAGE)),
    });
    await site.get('/');
    for (let round = 0; round < 2; round++) {
      const br = await site.get('/', { 'accept-encoding': 'gzip, deflate, br' });
      expect([brotliDecompressSync(br.body).toString(), br.headers.etag]).toEqual([PAGE, 'W/"v1"']);
      const gzip = await site.get('/', { 'accept-encoding': 'br;q=0.5, gzip' });
      expect([gunzipSync(gzip.body).toString(), gzip.headers.vary]).toEqual([PAGE, 'Accept-Encoding']);
      expect((await site.get('/', { 'accept-encoding': 'gzip;q=0, zstd' })).text).toBe(PAGE);
    }
    expect((await site.get('/', { 'accept-encoding': 'gzip', range: 'bytes=0-2' })).text).toBe('<p>');
    expect([site.runs, site.cache.stats().memory.entries]).toEqual([1, 1]);
  });

  describe.each(['before', 'routes'])('mounted in %s', (side) => {
    const withPage = (middleware) => ({
      front,
      before: (app) => side === 'before' && app.use(middleware),
      routes: (app) => (side === 'routes' ? app.use(middleware) : app).get('/', (_, res) => res.send(PAGE)),
    });

    test.each(['gzip', 'identity'])('compression(), when the first client takes %s', async (first) => {
      const site = await openSite(withPage(compression()));
      await site.get('/', { 'accept-encoding': first });
      expect(gunzipSync((await site.get('/', { 'accept-encoding': 'gzip' })).body).toString()).toBe(PAGE);
      expect(brotliDecompressSync((await site.get('/', { 'accept-encoding': 'br' })).body).toString()).toBe(PAGE);
      const plain = await site.get('/');
      expect([plain.text, plain.headers['content-encoding'], site.runs]).toEqual([PAGE, undefined, 1]);
    });

    test('cors() answers each origin with its own', async () => {
      const site = await openSite(withPage(cors({ origin: true })));
      for (const origin of ['https://a.test', 'https://b.test', 'https://a.test', 'https://b.test', undefined]) {
        const { headers } = await site.get('/', origin && { origin });
        expect([headers['access-control-allow-origin'], headers.vary]).toEqual([origin, 'Origin, Accept-Encoding']);
      }
      expect(site.runs).toBe(3);
    });
  });

  test('Age grows, and the page expires', async () => {
    const site = await openSite({ front });
    expect((await site.get('/')).headers).toMatchObject({ age: '0', 'cache-control': 'public, max-age=60' });
    await site.get('/');
    travel(40_000);
    const { headers } = await site.get('/');
    expect(Number(headers.age)).toBeGreaterThanOrEqual(40);
    expect(headers['cache-status']).toBe(`xcache; hit; ttl=${60 - headers.age}`);
    travel(21_000);
    expect((await site.get('/')).text).toBe('run 2 of /');
  });
});

test('headers of earlier middleware belong to the current request', async () => {
  let id = 0;
  const site = await openSite({
    before: (app) =>
      app.use((_, res, next) => {
        res.set({ 'X-Request-Id': ++id, Link: `</${id}>` });
        next();
      }),
    routes: (app) => app.get('/', (_, res) => res.append('Link', '</page>').send('x')),
  });
  await site.get('/');
  for (const expected of [2, 3]) {
    expect((await site.get('/')).headers).toMatchObject({
      'x-request-id': `${expected}`,
      link: `</${expected}>, </page>`,
    });
  }
  expect(site.runs).toBe(1);
});

test('no-transform and unknown encodings are stored as they are, for the clients that they were made for', async () => {
  const routes = (app) => {
    app.get('/kept', (_, res) => res.set('Cache-Control', 'max-age=9, no-transform').send(PAGE));
    app.get('/odd', (req, res) =>
      req.headers['accept-encoding'] === 'odd' ? res.set('Content-Encoding', 'odd').send('ddo') : res.send('plain'),
    );
  };
  const site = await openSite({ routes });
  await site.get('/kept');
  expect((await site.get('/kept', { 'accept-encoding': 'gzip' })).text).toBe(PAGE);
  await site.get('/odd', { 'accept-encoding': 'odd' });
  expect((await site.get('/odd')).text).toBe('plain');
  expect((await site.get('/odd', { 'accept-encoding': 'odd' })).cache).toBe('hit');
});

test('an encoding counts against cache_memory, and leaves with its page', async () => {
  const site = await openSite({ routes: (app) => app.use(compression(), (_, res) => res.send(PAGE)) });
  await site.get('/', { 'accept-encoding': 'br' });
  await site.get('/', { 'accept-encoding': 'br' });
  const before = site.cache.stats().memory.bytes;
  await Promise.all([site.get('/'), site.get('/')]);
  expect(Math.floor((site.cache.stats().memory.bytes - before) / Buffer.byteLength(PAGE))).toBe(1);
  await site.cache.purge({ url: '/' });
  expect((await site.get('/')).cache).toBe('fwd=uri-miss; stored');
});

test('without the memory tier, each client still gets its encoding from one run', async () => {
  const site = await openSite({
    config: { cache_memory: false },
    routes: (app) => app.use((_, res) => res.send(PAGE)),
  });
  await site.get('/');
  for (let round = 0; round < 2; round++) {
    expect(gunzipSync((await site.get('/', { 'accept-encoding': 'gzip' })).body).toString()).toBe(PAGE);
  }
  expect(site.runs).toBe(1);
});

test('a stored body that decodes past the limit sends the client to the app', async () => {
  const bomb = gzipSync(Buffer.alloc(1_000_000));
  const routes = (app) =>
    app.get('/', (req, res) =>
      req.acceptsEncodings('gzip') ? res.set('Content-Encoding', 'gzip').send(bomb) : res.send('plain'),
    );
  const site = await openSite({ config: { cache_max_entry: '100kB' }, routes });
  await site.get('/', { 'accept-encoding': 'gzip' });
  expect((await site.get('/')).text).toBe('plain');
});

test('it works on a router, on one route, and under supertest', async () => {
  const { express } = FRONTS[0];
  const cache = openCache({ cache_pages: { '/shop/list': 60, '/one': 60 } });
  let runs = 0;
  const count = (_, res) => res.send(`${++runs}`);
  const app = express()
    .use('/shop', express.Router().use(cache.middleware()).get('/list', count))
    .get('/one', cache.middleware(), count);
  const texts = [];
  for (const path of ['/shop/list', '/one', '/shop/list', '/one'])
    texts.push((await supertest(app).get(path).set('Host', 'a.test')).text);
  expect(texts).toEqual(['1', '2', '1', '2']);
});

test('a hit keeps an unusual head, whether or not X-Powered-By was set before the cache', async () => {
  const routes = (app) =>
    app.use((_req, res) => {
      res.statusMessage = 'Très bien';
      res.status(203).set({ Date: new Date(0).toUTCString(), Link: ['</a>', '</b>'], 'Cache-Status': 'inner; hit' });
      res.attachment('é.txt').send('é');
    });
  const site = await openSite({ front: FRONTS.find(({ isListener }) => isListener), routes });
  const listener = site.cache.listener(site.app);
  const powered = await serve((req, res) => listener(req, res.setHeader('X-Powered-By', 'Express')));
  const linesFrom = async ({ port }) => {
    const reply = await ask(port, 'GET / HTTP/1.0\r\nHost: shop\r\n\r\n', /\r\n\r\n../);
    return reply
      .replace(/(Age: |ttl=)\d+/g, '$1')
      .split('\r\n')
      .sort();
  };
  await eventually(async () => expect(await linesFrom(site)).toContain('Cache-Status: inner; hit, xcache; hit; ttl='));
  const ready = await linesFrom(site);
  expect(ready).toEqual(
    expect.arrayContaining(['HTTP/1.1 203 Très bien', 'Link: </a>', 'Link: </b>', 'Content-Length: 2']),
  );
  expect(ready.filter((line) => line.startsWith('Date'))).toEqual(['Date: Thu, 01 Jan 1970 00:00:00 GMT']);
  expect(await linesFrom(powered)).toEqual(ready);
});

test('hits that share a head each tell their own client what becomes of the connection', async () => {
  const routes = (app) =>
    app.use((_req, res) => {
      res.status(203).set({ Date: new Date(0).toUTCString(), Link: ['</a>', '</b>'], Expect: 'nothing' });
      res.attachment('é.txt').send('the end');
    });
  const site = await openSite({ front: FRONTS.find(({ isListener }) => isListener), routes });
  const listener = site.cache.listener(site.app);
  // With a hook on end(), a hit sets its headers one by one.
  const hooked = await serve((req, res) => listener(req, Object.assign(res, { end: res.end.bind(res) })));
  const open = 'GET / HTTP/1.1\r\nHost: shop\r\n\r\n';
  const last = 'GET / HTTP/1.1\r\nHost: shop\r\nConnection: close\r\n\r\n';
  const repliesFrom = async ({ port }) => {
    const text = await ask(port, open + open + open + last, /Connection: close.*the end$/s);
    return text.split('the end').map((head) =>
      head
        .replace(/(Age: |ttl=)\d+/g, '$1')
        .split('\r\n')
        .sort(),
    );
  };
  await site.get('/', { host: 'shop' });
  await site.cache.flush();
  const replies = await repliesFrom(site);
  expect(replies.map((lines) => lines.find((line) => line.startsWith('Connection')))).toEqual([
    ...Array(3).fill('Connection: keep-alive'),
    'Connection: close',
    undefined,
  ]);
  expect(replies[2]).toContain('Cache-Status: xcache; hit; ttl=');
  expect(await repliesFrom(site)).toEqual(replies);
  expect(await repliesFrom(hooked)).toEqual(replies);
});

describe.each(FRONTS)('hits that share their headers, on $name', (front) => {
  test('each can be read back as it was sent, also when the page has grown older', async () => {
    const site = await openSite({ front });
    const read = [];
    site.server.prependListener('request', (_req, res) => res.on('finish', () => read.push(res.getHeaders())));
    await site.get('/');
    const sent = [await site.get('/'), await site.get('/')];
    travel(5000);
    sent.push(await site.get('/'));
    await eventually(() => expect(read).toHaveLength(4));
    for (const [index, { cache, headers }] of sent.entries()) {
      const { date, connection, 'keep-alive': keepAlive, ...ours } = headers;
      expect([cache, { ...read[index + 1] }]).toEqual(['hit', ours]);
    }
    expect(Number(sent[2].headers.age)).toBeGreaterThanOrEqual(5);
  });

  test("what a hook on Node's prototype adds to one of them does not reach the next", async () => {
    const site = await openSite({ front });
    await site.get('/');
    const { writeHead } = ServerResponse.prototype;
    const hook = vi.spyOn(ServerResponse.prototype, 'writeHead').mockImplementation(function (...args) {
      this.appendHeader('X-Asker', this.req.headers['x-asker']);
      return writeHead.apply(this, args);
    });
    onTestFinished(() => hook.mockRestore());
    for (const asker of ['Ann', 'Bob']) {
      const { cache, headers } = await site.get('/', { 'x-asker': asker });
      expect([cache, headers['x-asker'], headers['content-type']]).toEqual(['hit', asker, 'text/html; charset=utf-8']);
    }
  });
});
