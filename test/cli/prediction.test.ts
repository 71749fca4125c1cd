import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import express from 'express';
import morgan from 'morgan';
import { expect, onTestFinished, test, vi } from 'vitest';
import { simulateCommand } from '../../src/cli/simulate/command.js';
import { openCache } from '../support/cache.js';
import { serve } from '../support/site.js';
import { folderWith, runHere } from './support.js';

const REQUESTS = 1200;
const START = Date.UTC(2030, 0, 1);

const RULES = {
  cache_driver: 'memory',
  cache_ignore_params: ['utm_*'],
  cache_max_entry: '2kB',
  cache_pages: {
    '/cart': 0,
    glob: {
      '/plain/*': 60,
      '/stale/*': { ttl: 20, stale_while_revalidate: 40, stale_if_error: 90 },
      '/sturdy/*': { ttl: 10, stale_if_error: 60, origin_pause: 15, status: [200, 404] },
      '/ahead/*': { ttl: 60, refresh_ahead: 20, vary: ['user-agent'] },
    },
  },
};

/** Seeded. Each visit says what the app will answer, should it be asked. */
function traffic(seed) {
  let state = seed;
  const pick = (...choices) => {
    state = (state * 48_271) % 2_147_483_647;
    return choices[Math.floor((state / 2_147_483_647) * choices.length)];
  };
  const mostly = (usual, ...others) => pick(...Array(others.length * 5).fill(usual), ...others);
  const refusedAt = new Map();
  let time = START;
  return Array.from({ length: REQUESTS }, () => {
    time += pick(0, 0, 1000, 2000);
    const page = pick(
      '/plain/a',
      '/plain/b',
      '/stale/a',
      '/sturdy/a',
      '/ahead/a',
      pick('/cart', '/none', '/plain/big'),
    );
    const path = mostly(page, page.toUpperCase(), `${page}?utm_a=${time}`, `${page}?page=2`);
    const method = mostly('GET', 'HEAD', 'HEAD', 'POST', 'DELETE');
    const status = mostly(200, 404, 500, 503, 302, 301);
    const special = [{ authorization: `Basic ${btoa('ann:x')}` }];
    // Only for a plain 200 does the status in the log give these away.
    const isPlain = status === 200 && method === 'GET' && !page.includes('big');
    if (isPlain) special.push({ range: 'bytes=0-1' });
    // The simulation's known gap: for two minutes after a refusal, the middleware does not store on a 304.
    const key = path.replace(/\?utm.*/, '');
    if (status === 404 || status === 302) refusedAt.set(key, time);
    if (isPlain && time > (refusedAt.get(key) ?? 0) + 120_000) special.push({ 'if-none-match': '"v"' });
    return { time, method, path, status, headers: { 'user-agent': mostly('a', 'b'), ...mostly({}, ...special) } };
  });
}

/** Sends the traffic, one request at a time and on the traffic's own clock. */
async function play(visits, front) {
  let visit;
  vi.setSystemTime(START);
  const app = express().use(front);
  const played = { originRequests: 0 };
  app.use((req, res) => {
    played.originRequests++;
    const size = /big/i.test(req.path) ? 3000 : 10;
    res.status(req.headers.range ? 206 : visit.status).set('etag', '"v"');
    res.send('x'.repeat(size));
  });
  const client = await serve(app);
  for (visit of visits) {
    vi.advanceTimersByTime(visit.time - Date.now());
    await client.send(visit.method, visit.path, visit.headers);
    // A background refresh on the memory driver waits for no timer and no I/O, only for turns of the event loop.
    for (let turn = 0; turn < 10; turn++) await new Promise(setImmediate);
  }
  return played;
}

async function realCounts(visits, config) {
  vi.setSystemTime(START);
  const cache = openCache(config);
  const rules = {};
  cache.on('decision', ({ rule = null, outcome }) => {
    rules[rule] ??= { hit: 0, stale: 0, miss: 0, pass: 0 };
    rules[rule][outcome]++;
  });
  return { rules, ...(await play(visits, cache.middleware())) };
}

test('the prediction from morgan’s log equals what the middleware does with the same traffic', async () => {
  // The driver expires records by the monotonic clock, which must not run on while the machine is busy.
  vi.useFakeTimers({ toFake: ['Date', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  const visits = traffic(7);
  const log = [];
  await play(visits, morgan('combined', { stream: { write: (line) => log.push(line) } }));
  expect(log).toHaveLength(REQUESTS);
  expect(log.filter((line) => line.includes('" 304 ')).length).toBeGreaterThan(10);
  const folder = folderWith({ 'xcacheconf.json': RULES });
  writeFileSync(join(folder, 'log'), log.join(''));
  const { data } = await runHere(simulateCommand, folder, { top: 10 }, [join(folder, 'log')]);

  expect(countsOf(data)).toEqual(await realCounts(visits, RULES));
  expect(Math.min(data.hits, data.stale, data.misses, data.passes)).toBeGreaterThan(30);
  expect(Object.keys(data.reasons).sort().join(' ')).toBe(
    'head logged-in method no-rule range server-error status too-large ttl-zero',
  );

  const flat = Object.entries(RULES.cache_pages.glob).map(([glob, { status, vary }]) => [
    glob,
    { ttl: 30, status, vary },
  ]);
  const atThirty = await realCounts(visits, { ...RULES, cache_pages: { '/cart': 0, glob: Object.fromEntries(flat) } });
  expect(data.curve.find(({ ttl }) => ttl === 30).originRequests).toBe(atThirty.originRequests);
});

test('so does the prediction from a log that holds cookies and credential headers', async () => {
  vi.useFakeTimers({ toFake: ['Date', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  const config = {
    cache_driver: 'memory',
    cache_sort_params: true,
    cache_pages: { default: { ttl: 20, cookies: ['lang'] }, '/stale': { ttl: 10, stale_while_revalidate: 20 } },
  };
  const paths = ['/?a=1&b=2', '/stale', '/?b=2&a=1', '/gone', '/other'];
  const cookies = ['me=1', 'me=2; lang=fr', '_ga=1', 'me=3', 'sid=1', 'me=4', 'me=5; lang=fr', 'lang=de', 'me=6'];
  const visits = Array.from({ length: 150 }, (_, at) => ({
    time: START + at * 3000,
    method: 'GET',
    path: paths[at % paths.length],
    status: paths[at % paths.length] === '/gone' ? 404 : 200,
    headers: { host: 'shop.test', cookie: cookies[at % cookies.length], ...(at % 13 === 0 && { 'x-api-key': 'k' }) },
  }));
  const lines = visits.map(({ time, path, status, headers }) =>
    JSON.stringify({ level: 30, time, req: { method: 'GET', url: path, headers }, res: { statusCode: status } }),
  );
  const folder = folderWith({ 'xcacheconf.json': config });
  writeFileSync(join(folder, 'log'), lines.join('\n'));
  const { data } = await runHere(simulateCommand, folder, { top: 10 }, [join(folder, 'log')]);
  expect(countsOf(data)).toEqual(await realCounts(visits, config));
  expect(Object.keys(data.reasons).sort()).toEqual(['logged-in', 'status', 'unknown-cookie']);
});

function countsOf({ rules, originRequests }) {
  const counts = rules.map(({ rule, hits, stale, misses, passes }) => [
    rule,
    { hit: hits, stale, miss: misses, pass: passes },
  ]);
  return { rules: Object.fromEntries(counts), originRequests };
}
