import { once } from 'node:events';
import http from 'node:http';
import { connect } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { CREDENTIAL_WORDS, GATEWAYS, headerClassifier, LOOKALIKES } from '../../src/config/visitors/header-names.js';
import { eventually, travel } from '../support/cache.js';
import { ask, hasProgram } from '../support/servers/index.js';
import { openSite } from '../support/site.js';
import { NGINX, shipped, useProxy, VARNISH } from './proxies.js';
import { openShop } from './shop.js';

const TAGS = Array.from({ length: 1000 }, (_, index) => `product:${1000 + index}`);
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const cache_pages = {
  '/stale': { ttl: 60, cdn_ttl: '1h', stale_while_revalidate: 60 },
  '/never': 0,
  glob: { '/long/**': { ttl: 60, cdn_ttl: '1h', browser_ttl: 0 } },
};

const kindOf = headerClassifier([]);
const NGINX_NAMES = /map "([^"]*)" \$has_credential/
  .exec(shipped('nginx.conf'))[1]
  .match(/(?<=\$http_)\w+/g)
  .map((name) => name.replaceAll('_', '-'));

/** Splits at each bar that is in no group. */
function alternativesOf(pattern) {
  let depth = 0;
  return pattern
    .replace(/[()|]/g, (sign) => {
      if (sign !== '|') depth += sign === '(' ? 1 : -1;
      return sign === '|' && depth === 0 ? '\n' : sign;
    })
    .split('\n');
}

async function siteBehind(proxy, config = {}) {
  const routes = (app, cache) =>
    app.use((req, res, next) => {
      cache.control(res, { tags: ['Été, 7', ...TAGS.slice(0, req.query.tags ?? 0)] });
      next();
    });
  const site = await openSite({
    config: { cache_pages, cache_cdn: { varnish: { url: proxy.url } }, ...config },
    routes,
  });
  proxy.serve(site.app);
  return site;
}

function shopBehind(proxy, rules = {}) {
  proxy.serve(openShop(proxy.takesPurges ? { varnish: { url: proxy.url } } : {}, rules));
}

async function logIn(proxy, name) {
  const { headers } = await proxy.send('POST', '/login', FORM, `name=${name}`);
  return { cookie: headers['set-cookie'][0].split(';')[0] };
}

describe('the configs keep in step with the built-in credential headers', () => {
  test('Varnish has the same patterns', () => {
    const patterns = [CREDENTIAL_WORDS.join('|'), GATEWAYS, LOOKALIKES.source];
    const forHeaderLines = patterns.map((pattern) => pattern.replaceAll('-', '[-_]').replaceAll('$', '(?=:)'));
    const vcl = shipped('varnish.vcl').replace(/\s/g, '');
    expect(forHeaderLines.filter((pattern) => !vcl.includes(`(?:${pattern})`))).toEqual([]);
  });

  test('nginx lists only such names, and one for each word', () => {
    expect(NGINX_NAMES.filter((name) => kindOf(name) !== 'credential')).toEqual([]);
    const words = [...CREDENTIAL_WORDS, GATEWAYS].flatMap(alternativesOf).map((word) => `(^|-)${word}(-|$)`);
    expect(words.filter((word) => !NGINX_NAMES.some((name) => name.match(word)))).toEqual([]);
  });
});

for (const program of [VARNISH, NGINX]) {
  describe.skipIf(!hasProgram(program.name, `the ${program.name} tests`))(program.name, () => {
    const proxy = useProxy(program);
    const isHit = async (path, headers) => (await proxy.get(path, headers)).headers['x-cache'] === 'HIT';
    const fill = (path) => eventually(async () => expect(await isHit(path)).toBe(true));

    describe('in front of a shop', () => {
      test('keeps a public page for cdn_ttl and no longer', async () => {
        shopBehind(proxy, { '/': { ttl: 60, cdn_ttl: 2 }, '/products/2': { ttl: 1, cdn_ttl: '1h' } });
        await fill('/products/2');
        const startedAt = Date.now();
        await proxy.get('/');
        await eventually(async () => expect(await isHit('/')).toBe(false));
        expect(Date.now() - startedAt).toBeGreaterThanOrEqual(1900);
        // Its ttl has ended by now.
        expect(await isHit('/products/2')).toBe(true);
      });

      test('neither stores a personal page nor gives a logged-in visitor the public one', async () => {
        shopBehind(proxy);
        const [ada, max] = [await logIn(proxy, 'ada'), await logIn(proxy, 'max')];
        const greeted = async (path, headers) => />(ada|max)</.exec((await proxy.get(path, headers)).text)?.[1];
        expect(await greeted('/products/1', ada)).toBe('ada');
        expect(await greeted('/products/1')).toBeUndefined();
        await fill('/products/1');
        const { forwarded } = proxy;
        for (const path of ['/products/1', '/account']) {
          expect([await greeted(path, ada), await greeted(path, max)]).toEqual(['ada', 'max']);
          expect(await greeted(path)).toBeUndefined();
        }
        // All but the anonymous visit to the product.
        expect(proxy.forwarded - forwarded).toBe(5);
      });

      test(`a new price ${program === VARNISH ? 'clears the pages with its tags' : 'waits for cdn_ttl'}`, async () => {
        shopBehind(proxy);
        const paths = ['/products/1', '/', '/products/2'];
        await Promise.all(paths.map(fill));
        const form = { ...FORM, ...(await logIn(proxy, 'ada')) };
        expect((await proxy.send('POST', '/products/1/price', form, 'price=123.45')).status).toBe(303);
        const pages = await Promise.all(paths.map((path) => proxy.get(path)));
        const isPurged = program === VARNISH;
        expect(pages.map(({ text }) => text.includes('123.45'))).toEqual([isPurged, isPurged, false]);
        expect(pages.map(({ headers }) => headers['x-cache'] === 'HIT')).toEqual([!isPurged, !isPurged, true]);
      });
    });

    test(program === VARNISH ? 'counts our Age against cdn_ttl' : 'does not count our Age', async () => {
      await siteBehind(proxy, { cache_pages: { default: { ttl: 600, cdn_ttl: 60 } } });
      await proxy.direct('/aged', program === NGINX ? { 'x-forwarded-proto': 'http' } : {});
      travel(100_000);
      expect(Number((await proxy.get('/aged')).headers.age)).toBeGreaterThanOrEqual(100);
      expect(await isHit('/aged')).toBe(program === NGINX);
    });

    test('stores nothing under a rule of 0 or without a rule', async () => {
      await siteBehind(proxy);
      for (const path of ['/never', '/never', '/no-rule', '/no-rule']) await proxy.get(path);
      expect(proxy.forwarded).toBe(4);
    });

    test('lets only analytics cookies have the anonymous copy', async () => {
      await siteBehind(proxy);
      await fill('/long/a');
      for (const cookie of ['_ga=1', '_ga_X1=1; _gid=2;'])
        expect(await isHit('/long/a', { cookie }), cookie).toBe(true);
      for (const cookie of ['sid=1', '_ga=1; mine=2', 'mine=2;_ga=1', '_gadget=1', 'bare']) {
        expect(await isHit('/long/a', { cookie }), cookie).toBe(false);
      }
      expect(await isHit('/long/a', { authorization: 'Bearer x' })).toBe(false);
      const twoLines = `GET /long/a HTTP/1.1\r\nHost: ${proxy.host}\r\nCookie: _ga=1\r\nCookie: sid=1\r\n\r\n`;
      expect(await ask(proxy.port, twoLines, /\r\n\r\n/)).toContain('detail=logged-in');
    });

    test('passes a request with a credential header to the app, as it came', async () => {
      proxy.serve((req, res) => res.setHeader('Cache-Control', 'public, max-age=60').end(JSON.stringify(req.headers)));
      await fill('/');
      const rare = program === VARNISH ? ['X-Acme-Api-Secret', 'api_key', 'X-Tenant-User', 'X-Hasura-Org'] : [];
      for (const name of [...NGINX_NAMES, ...rare]) {
        expect(JSON.parse((await proxy.get('/', { [name]: 'a: b' })).text)[name.toLowerCase()], name).toBe('a: b');
      }
      for (const name of ['User-Agent', 'Sec-Fetch-User', 'X-CSRF-Token', 'X-Author', 'X-Request-Id', 'Marked']) {
        expect([kindOf(name.toLowerCase()), await isHit('/', { [name]: 'x-api-key: a' })], name).toEqual([
          'other',
          true,
        ]);
      }
    });

    test('passes a WebSocket, also on the URL of a stored page', async () => {
      await siteBehind(proxy);
      await fill('/long/a');
      const sockets = new WebSocketServer({ server: proxy.origin });
      sockets.on('connection', (socket) => socket.on('message', (text) => socket.send(`echo ${text}`)));
      const client = new WebSocket(`ws://127.0.0.1:${proxy.port}/long/a`, { headers: { host: proxy.host } });
      onTestFinished(() => {
        client.terminate();
        sockets.close();
      });
      await once(client, 'open');
      client.send('hello');
      expect(String((await once(client, 'message'))[0])).toBe('echo hello');
    });

    test('an upgrade that the app declines opens no way past the config', async () => {
      const hosts = [];
      proxy.serve((req, res) => res.end(`${hosts.push(req.headers['x-forwarded-host'])}.`));
      const request = (more) =>
        `GET / HTTP/1.1\r\nHost: ${proxy.host}\r\nX-Forwarded-Host: other.example\r\n${more}\r\n\r\n`;
      const socket = connect(proxy.port, '127.0.0.1').on('error', () => {});
      const closed = new Promise((resolve) => socket.on('close', resolve));
      socket.write(request('Upgrade: websocket\r\nConnection: Upgrade'));
      await once(socket, 'data');
      socket.resume().write(request('Connection: close'));
      await closed;
      expect(new Set(hosts)).toEqual(new Set([undefined]));
    });

    test("a visitor's X-Forwarded-Host does not reach the app", async () => {
      proxy.serve((req, res) => res.end(req.headers['x-forwarded-host'] ?? req.headers.host));
      expect((await proxy.get('/', { 'x-forwarded-host': 'other.example' })).text).toBe(proxy.host);
    });

    test('stores a page with the longest tag header, and passes one with more tags', async () => {
      await siteBehind(proxy);
      await fill('/long/a?tags=606');
      expect((await proxy.get('/long/a?tags=607')).status).toBe(200);
      expect(await isHit('/long/a?tags=607')).toBe(false);
    });

    if (program !== VARNISH) return;

    test.each([
      [{ tags: ['Été, 7'] }, [false, false]],
      [{ tags: TAGS.toReversed() }, [false, true]],
      [{ url: '/LONG/a/1' }, [false, true]],
      [{ prefix: '/long/b/' }, [true, false]],
      [{ glob: '/long/a/*' }, [false, true]],
      [{ all: true }, [false, false]],
    ])('purge %# clears what it names', async (target, expected) => {
      const { cache } = await siteBehind(proxy);
      const paths = ['/long/a/1?tags=1', '/long/b/1'];
      for (const path of paths) await fill(path);
      expect((await cache.purge(target)).cdn).toEqual([{ name: 'varnish', ok: true }]);
      expect([await isHit(paths[0]), await isHit(paths[1])]).toEqual(expected);
    });

    test('after a soft purge nobody waits, and the new page takes over', async () => {
      const { cache } = await siteBehind(proxy);
      await fill('/stale');
      await cache.purge({ url: '/stale', soft: true });
      const stale = await proxy.get('/stale');
      expect([stale.text, stale.headers['x-cache'], stale.headers.xkey]).toEqual(['run 1 of /stale', 'HIT', undefined]);
      await eventually(async () => expect((await proxy.get('/stale')).text).toBe('run 2 of /stale'));
      await fill('/stale');
    });

    // Only Linux gives loopback a second address by default.
    test.skipIf(process.platform !== 'linux')('only trusted addresses may purge', async () => {
      await siteBehind(proxy);
      await fill('/long/a?tags=1');
      const purge = async (localAddress, extra) => {
        const headers = { 'xkey-purge': TAGS[0], ...extra };
        const [response] = await once(
          http.request(proxy.url, { method: 'PURGE', localAddress, headers, agent: false }).end(),
          'response',
        );
        return [response.resume().statusCode, await isHit('/long/a?tags=1')];
      };
      expect(await purge('127.0.0.2')).toEqual([403, true]);
      expect(await purge('127.0.0.1', { 'x-forwarded-for': '127.0.0.2' })).toEqual([403, true]);
      expect(await purge('127.0.0.1')).toEqual([200, false]);
    });
  });
}
