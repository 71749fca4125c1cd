import { fork } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import cors from 'cors';
import helmet from 'helmet';
import { describe, expect, onTestFinished, test } from 'vitest';
import { eventually, tempFolder, travel } from '../support/cache.js';
import { clientOf, FRONTS, serve } from '../support/site.js';
import { expectReadable, hasChromium, tabTo, useBrowser } from './browser.js';
import { openAdmin } from './support.js';

const MARKUP = `<img src=x onerror="document.title='ran'"></script>`;

describe.skipIf(!hasChromium)('the dashboard in Chromium', () => {
  const open = useBrowser();

  test('shows live numbers under helmet, and asks no other origin', async () => {
    const site = await openAdmin({ front: FRONTS[3], before: (app) => app.use(helmet()) });
    const { page, shows, origins, errors } = await open(`${site.url}/_cache`);
    await shows('#whose', `process ${process.pid}`);
    for (let visit = 0; visit < 4; visit++) await site.get('/a');
    await site.get('/a', { cookie: 'session=1' });
    await site.cache.wrap('Catalog_find', () => 1)();
    // One of the misses is the request that opened the dashboard.
    await shows('#rules', /default cache_pages\s+3\s+0\s+2\s+1\s+60\.0%.*no rule cache_methods/s);
    await shows('#totals', /Hit ratio\s+60\.0%/);
    await shows('#reasons', /logged-in\s+1\s+It has a login cookie/);
    await shows('#health', /up memory.*of 64\sMB.*Loaded/s);
    expect(await page.locator('#traffic-chart rect.hits').count()).toBeGreaterThan(0);
    expect(await page.getAttribute('#ratio-chart .line', 'd')).toMatch(/^M[\d.]+ [\d.]+H/);
    await page.selectOption('#group', 'cache_methods');
    expect(await page.locator('#rules tr').count()).toBe(1);
    expect(await page.locator('#traffic-chart rect.hits').count()).toBe(0);
    expect([[...origins], errors]).toEqual([[site.url], []]);
  });

  test('works from the keyboard, on a plain HTTP host, with a token in its URL', async () => {
    const authorize = (req) => req.query.token === 'yes';
    const site = await openAdmin({ path: '/ops/cache', authorize, before: (app) => app.use(helmet()) });
    const { page, shows } = await open(`http://shop.test:${site.port}/ops/cache/?token=yes`);
    const { keyboard } = page;
    await tabTo(page, '#pause');
    await keyboard.press('Space');
    await shows('#pause', 'Resume');
    await site.get('/a?b=1', { host: `shop.test:${site.port}` });
    await tabTo(page, '[name=subject]');
    await keyboard.type('/a?b=1\n');
    await shows(
      '#explain-result',
      /Cached for 60 s.*http:\/\/shop\.test:\d+\/a\?b=1.*max-age=60.*Stored\s+200, \d+\sB, .* old, fresh for/s,
    );
    await tabTo(page, '[name=cookie]');
    await keyboard.type('session=1\n');
    await shows('#explain-result', 'Not cached. It has a login cookie');

    await site.get('/a');
    await tabTo(page, '[name=what]');
    await keyboard.type('a\n');
    await shows('#purge-result', 'must be a path or a URL');
    await keyboard.press('Home');
    await keyboard.type('/\n');
    await shows('#purge-result', 'Purged: /a');
    expect((await site.get('/a')).cache).toBe('fwd=uri-miss; stored');
  });

  test('asks before it purges everything', async () => {
    const site = await openAdmin();
    const { page, shows } = await open(`${site.url}/_cache`);
    await site.get('/a');
    await page.selectOption('[name=by]', 'all');
    page.once('dialog', (dialog) => dialog.dismiss());
    await page.click('#purge button');
    await shows('#purge-result', /^$/);
    expect((await site.get('/a')).cache).toBe('hit');
    page.once('dialog', (dialog) => dialog.accept());
    await page.click('#purge button');
    await shows('#purge-result', 'Purged: everything');
    expect((await site.get('/a')).cache).toBe('fwd=uri-miss; stored');
  });

  test('keeps markup as text, and fits a phone in light and dark', async () => {
    const name = MARKUP + 'x'.repeat(200);
    const config = { cache_pages: { default: { ttl: 60, tags: [MARKUP] } }, cache_methods: { [name]: 60 } };
    const site = await openAdmin({ config });
    const method = site.cache.wrap(name, () => 1);
    for (let life = 0; life < 6; life++) await method().then(() => travel(61_000));
    await site.get('/b', { cookie: '<b>=1; theme=1' });
    await site.get('/a');
    const { page, shows, errors } = await open(`${site.url}/_cache`, { viewport: { width: 320, height: 640 } });
    await shows('#rules', name);
    await shows('#ttls', /0\.0% of 5 changed\s+A longer TTL would save work/);
    await shows('#cookies', /<b>\s+kept 1 response out\s+theme.*"cache_ignore_cookies": \["theme"\]/s);
    await page.fill('[name=subject]', `/${MARKUP.replaceAll(' ', '/')}`);
    await page.click('#explain button');
    await shows('#explain-result', MARKUP);
    await page.selectOption('[name=by]', 'tags');
    await page.fill('[name=what]', MARKUP);
    await page.click('#purge button');
    await shows('#purge-result', `Purged: ${MARKUP}`);
    expect((await site.get('/a')).cache).toBe('fwd=uri-miss; stored');
    expect([await page.locator('img').count(), await page.title(), errors]).toEqual([0, 'xcache dashboard', []]);
    await expectReadable(page, 'light');
    await expectReadable(page, 'dark');
  });

  test.each(['127.0.0.1', 'shop.test'])(
    "on %s, refuses another origin's form and script, despite CORS",
    async (host) => {
      const statuses = [];
      const watch = (req, res, next) =>
        res.on('finish', () => req.method === 'POST' && statuses.push(res.statusCode)) && next();
      const site = await openAdmin({ before: (app) => app.use(watch, cors({ origin: true, credentials: true })) });
      const action = `http://${host}:${site.port}/_cache/purge`;
      const form = `<form method=post enctype=text/plain action="${action}"><input name='{"prefix":"/a' value='"}'><button>`;
      const other = await serve((_req, res) => res.setHeader('Content-Type', 'text/html').end(form));
      await site.get('/a');
      const { page } = await open(`http://other.test:${other.port}/`);
      const request = { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: '{"all":true}' };
      await page.evaluate((args) => fetch(...args).catch(() => {}), [action, request]);
      await page.click('button');
      await eventually(() => expect(statuses).toEqual([403, 403]));
      expect((await site.get('/a')).cache).toBe('hit');
    },
  );

  test('reports a failed backend, a broken edit and a lost server', async () => {
    const folder = tempFolder();
    const file = join(folder, 'xcacheconf.json');
    // The file driver cannot make a folder inside a file.
    const hosts = { file: { path: 'xcacheconf.json/cache' } };
    const config = { cache_driver: 'file', cache_fallback: 'memory', cache_hosts: hosts };
    writeFileSync(file, JSON.stringify(config));
    const site = await openAdmin({ config: folder });
    await site.cache.ready();
    const { page, shows } = await open(`${site.url}/_cache`);
    await shows('#health', /fallback file\s+memory stands in/);
    await shows('#problems', 'The file backend is unavailable');
    await page.fill('[name=what]', '/a');
    await page.click('#purge button');
    await shows('#purge-result', 'A backend is down');
    writeFileSync(file, JSON.stringify({ ...config, cache_pages: { default: -1 } }));
    await shows('#problems', /last edit was refused.*xcacheconf\.json:1: cache_pages\.default/s);
    await shows('#errors', /cache_pages\.default.*BACKEND_UNAVAILABLE/s);
    await expectReadable(page, 'light');
    await expectReadable(page, 'dark');
    writeFileSync(file, JSON.stringify({ ...config, cache_namespace: 'other' }));
    await shows('#problems', 'Restart the app to apply cache_namespace');
    expect(await page.innerText('#problems')).not.toContain('refused');
    site.server.close().closeAllConnections();
    await shows('#problems', 'The numbers are not live');
  });

  test('purges each of several tags, and refuses a group that nobody knows', async () => {
    const tagged = (tag) => ({ ttl: 60, tags: [tag] });
    const site = await openAdmin({
      config: { cache_pages: { '/a': tagged('a'), '/b': tagged('b'), '/c': tagged('c') } },
    });
    const inCode = site.cache.group('cache_rates');
    await inCode.getOrSet('eur', () => 1, { ttl: 60 });
    const statuses = () => Promise.all(['/a', '/b', '/c'].map(async (path) => (await site.get(path)).cache === 'hit'));
    await statuses();
    const { page, shows } = await open(`${site.url}/_cache`);
    const purge = async (by, what, answer) => {
      await page.selectOption('[name=by]', by);
      await page.fill('[name=what]', what);
      await page.click('#purge button');
      await shows('#purge-result', answer);
    };
    await purge('group', 'cache_page', /^There is no group cache_page .*cache_pages.*cache_rates/);
    await purge('group', 'cache_rates', 'Purged: cache_rates');
    expect(await inCode.get('eur')).toBeUndefined();
    await purge('tags', ' , ', 'Give a tag');
    await purge('url', '/*', 'no wildcard');
    await purge('tags', 'a, b,', 'Purged: a and b');
    expect(await statuses()).toEqual([false, false, true]);
  });

  test('adds up two workers, with history from before it opened, and drops one that stops', async () => {
    const config = { cache_hosts: { file: { path: tempFolder() } }, cache_pages: { default: 60 }, cache_timeout: 10 };
    const workers = await Promise.all(
      ['v1', 'v2'].map((release) => startWorker({ ...config, cache_release: release })),
    );
    for (let visit = 0; visit < 3; visit++) await workers[0].get('/first?token=secret');
    for (let visit = 0; visit < 5; visit++) await workers[1].get('/second');
    await workers[1].get('/account', { cookie: 'session=1' });
    let turn = 0;
    const balancer = await serve(async (req, res) => {
      const { status, headers, body } = await workers[turn++ % workers.length].get(req.url);
      res.writeHead(status, headers).end(body);
    });
    const { page, shows, errors } = await open(`http://127.0.0.1:${balancer.port}/_cache`);
    await shows('#whose', 'The whole site: 2 processes');
    await shows('#hits', /^\/second\s+4\s+\/first\?token=…\s+2$/);
    await shows('#totals', /Hits and stale\s+6\s+Misses\s+2\s+Passes\s+1/);
    await shows('#reasons', /logged-in.*\/account/s);
    await shows('#health', /v\d\s+1 process\s+v\d\s+1 process/);
    expect(await page.locator('#traffic-chart rect.hits').count()).toBeGreaterThan(0);

    const { pid } = workers[0].child;
    await page.selectOption('#process', await page.getAttribute(`option:has-text("process ${pid}")`, 'value'));
    await shows('#whose', `process ${pid}`);
    await shows('#totals', /Hits and stale\s+2\s+Misses\s+1\s+Passes\s+0/);
    workers.shift().child.disconnect();
    await shows('#whose', `process ${workers[0].child.pid}`);
    await shows('#totals', /Hits and stale\s+4\s/);
    expect(errors).toEqual([]);
  });
});

async function startWorker(config) {
  const child = fork(join(import.meta.dirname, 'worker.ts'), [JSON.stringify(config)], {
    execArgv: ['--import', 'tsx'],
  });
  onTestFinished(() => child.kill());
  return { child, ...clientOf((await once(child, 'message'))[0]) };
}
