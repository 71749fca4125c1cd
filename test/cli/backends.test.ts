import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { pruneCommand } from '../../src/cli/backends/prune.js';
import { purgeCommand } from '../../src/cli/backends/purge.js';
import { statsCommand } from '../../src/cli/backends/stats.js';
import { checkCommand } from '../../src/cli/check.js';
import { eventually, openCache, travel } from '../support/cache.js';
import { BACKENDS, hasBackend, startBackend, startRelay } from '../support/servers/index.js';
import { openSite, serve } from '../support/site.js';
import { folderWith, runHere, xcache } from './support.js';

const PAGES = {
  default: 600,
  glob: { '/blog/**': { ttl: 600, tags: ['blog'] }, '/blog/b': { ttl: 600, tags: ['blog', 'b'] } },
};
const PATHS = ['/a', '/blog/a', '/blog/b'];

const project = (config) => folderWith({ 'xcacheconf.json': { cache_timeout: 10, cache_pages: PAGES, ...config } });

async function runningApp(folder) {
  const site = await openSite({ cache: openCache(folder, { defaults: undefined }) });
  const missing = async () => {
    const responses = await Promise.all(PATHS.map((path) => site.get(path)));
    return PATHS.filter((_path, at) => responses[at].cache !== 'hit');
  };
  const stored = async () => (await runHere(statsCommand, folder, { scan: true })).data.backends[0].groups?.[0].entries;
  await eventually(async () => expect(await missing()).toEqual([]));
  return { ...site, missing, stored };
}

async function serverFor(backend) {
  const server = await startBackend(backend);
  onTestFinished(() => server.stop());
  return server;
}

test('a running app follows a purge from the command line, and stats shows it', async () => {
  const folder = project();
  const app = await runningApp(folder);
  await eventually(async () => expect(await app.stored()).toBe(3));
  expect(await xcache(folder, ['purge', '--tag', 'blog'])).toMatchObject({
    code: 0,
    stdout: 'file: purged (namespace default)\n',
  });
  const { stdout } = await xcache(folder, ['stats']);
  expect(stdout).toMatch(/cache_pages +1 +0 +\d+ B/);
  expect(stdout).toContain('counted inside each process');
  await eventually(async () => expect((await app.get('/blog/a')).cache).toBe('fwd=uri-miss; stored'));
  expect((await app.get('/a')).cache).toBe('hit');
});

test.each([
  [{}, ['/a', '/BLOG/b/'], ['/a', '/blog/b']],
  [{}, ['http://elsewhere.example/a'], []],
  [{ tag: ['blog', 'b'], match: 'all' }, [], ['/blog/b']],
  [{ prefix: '/blog/' }, [], ['/blog/a', '/blog/b']],
  [{ glob: '/*/a' }, [], ['/blog/a']],
  [{ group: 'cache_pages' }, [], PATHS],
  [{ group: 'cache_pages', name: '/a' }, [], ['/a']],
  [{ group: 'cache_pages', prefix: '/a' }, [], ['/a']],
  [{ group: 'cache_methods' }, [], []],
  [{ all: true }, [], PATHS],
  [{ all: true, soft: true }, [], PATHS],
])('purge %j %j removes %j', async (flags, args, removed) => {
  const folder = project({ cache_memory: false });
  const app = await runningApp(folder);
  await eventually(async () => expect(await app.stored()).toBe(3));
  expect((await runHere(purgeCommand, folder, flags, args)).failure).toBeUndefined();
  expect(await app.stored()).toBe(flags.soft ? 3 : 3 - removed.length);
  expect(await app.missing()).toEqual(removed);
});

test.each([
  [{}, []],
  [{ all: true }, ['/a']],
  [{ glob: '/a*', group: 'cache_pages' }, []],
  [{ name: 'a' }, []],
  [{ match: 'all' }, ['/a']],
  [{ group: 'cache_values', prefix: '' }, []],
  [{}, ['/a', 'b']],
])('purge refuses %j %j', async (flags, args) => {
  await expect(runHere(purgeCommand, project(), flags, args)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});

test('the memory driver is out of reach, and the commands say so', async () => {
  const folder = project({ cache_driver: 'memory', cache_values: { options: { driver: 'file' } } });
  const { code, stderr } = await xcache(folder, ['purge', '--all']);
  expect(code).toBe(1);
  expect(stderr).toContain('inside each process of the app');
  expect((await runHere(purgeCommand, folder, { group: 'cache_values' })).failure).toBeUndefined();
  for (const command of [statsCommand, pruneCommand]) {
    expect((await runHere(command, folder)).failure.code).toBe('UNSUPPORTED');
  }
  expect(await runHere(checkCommand, folder)).toMatchObject({
    failure: undefined,
    text: expect.stringMatching(/memory +not tried: /),
  });
});

test.each([
  [{}, ['/blog/*'], 'use --glob'],
  [{ prefix: '/blog/*' }, [], 'use --glob'],
  [{ tag: ['a,b'] }, [], 'Repeat --tag'],
  [{ group: 'cache_page' }, [], 'Check the spelling'],
])('purge %j %j, which is likely a slip, says "%s"', async (flags, args, advice) => {
  expect((await runHere(purgeCommand, project(), flags, args)).text).toContain(advice);
});

test('prune removes what has expired, and nothing else', async () => {
  const folder = project({ cache_pages: { ...PAGES, '/a': 60 } });
  const app = await runningApp(folder);
  await app.cache.close();
  travel(120_000);
  expect((await runHere(pruneCommand, folder)).data.backends[0].removed).toBeGreaterThan(0);
  expect((await runHere(pruneCommand, folder)).text).toBe('file: removed 0 expired records.');
  expect(await app.stored()).toBe(2);
});

test.each(['shared', ...BACKENDS.filter((each) => hasBackend(each))])('every command works on %s', async (backend) => {
  const { entry } = backend === 'shared' ? { entry: {} } : await serverFor(backend);
  const folder = project({ cache_driver: backend, cache_hosts: { [backend]: entry } });
  const app = await runningApp(folder);
  await eventually(async () => expect(await app.stored()).toBe(backend === 'memcached' ? undefined : 3));
  for (const command of [checkCommand, pruneCommand, statsCommand]) {
    expect((await runHere(command, folder)).failure).toBeUndefined();
  }
  expect((await xcache(folder, ['purge', '/a'])).code).toBe(0);
  await eventually(async () => expect(await app.missing()).toEqual(['/a']));
});

describe.runIf(hasBackend('redis'))('when the backend cannot be reached', () => {
  async function outage(config) {
    const server = await serverFor('redis');
    const folder = project({ cache_driver: 'redis', cache_hosts: { redis: { host: '${TEST_REDIS}' } }, ...config });
    vi.stubEnv('TEST_REDIS', server.entry.host);
    onTestFinished(() => vi.unstubAllEnvs());
    const app = await runningApp(folder);
    await eventually(async () => expect(await app.stored()).toBe(3));
    await app.cache.close();
    const relay = await startRelay(server);
    await relay.stop();
    vi.stubEnv('TEST_REDIS', relay.entry.host);
    return { folder, server, host: `127.0.0.1:${app.port}` };
  }

  test('purge fails loudly, and what it calls queued is applied on the next connection', async () => {
    const { folder, server, host } = await outage();
    const { code, json, stderr } = await xcache(folder, ['purge', '/a', '--json']);
    expect(code).toBe(4);
    expect(json).toMatchObject({ ok: false, backends: [{ driver: 'redis', state: 'down', queued: true }] });
    expect(stderr).toContain('the file fallback (.cache/xcache), and is queued there');
    for (const command of [checkCommand, pruneCommand, statsCommand]) {
      expect((await runHere(command, folder)).failure.code).toBe('BACKEND_UNAVAILABLE');
    }
    vi.stubEnv('TEST_REDIS', server.entry.host);
    const site = await openSite({ cache: openCache(folder, { defaults: undefined }) });
    expect((await site.get('/a', { host })).cache).toBe('fwd=uri-miss; stored');
    expect((await site.get('/blog/a', { host })).cache).toBe('hit');
  });

  test.each([false, 'memory'])('with the fallback %j, purge says that nothing is queued', async (fallback) => {
    const { folder } = await outage({ cache_fallback: fallback });
    const { failure } = await runHere(purgeCommand, folder, { all: true });
    expect(failure).toMatchObject({
      code: 'BACKEND_UNAVAILABLE',
      message: expect.stringContaining('nothing is queued'),
    });
  });
});

test('a CDN that refuses the purge fails the command', async () => {
  let status = 200;
  const varnish = await serve((_req, res) => res.writeHead(status, { 'xkey-purged': '1' }).end());
  const folder = project({ cache_cdn: { varnish: { url: `http://127.0.0.1:${varnish.port}` } } });
  const accepted = await runHere(purgeCommand, folder, {}, ['/a', '/b']);
  expect(accepted).toMatchObject({ failure: undefined, data: { cdn: [{ name: 'varnish', ok: true }] } });
  status = 403;
  expect(await xcache(folder, ['purge', '/a'])).toMatchObject({
    code: 4,
    stdout: 'file: purged (namespace default)\nvarnish: NOT purged\n',
    stderr: expect.stringContaining('status 403'),
  });
  const inMemory = project({
    cache_driver: 'memory',
    cache_cdn: { varnish: { url: `http://127.0.0.1:${varnish.port}` } },
  });
  expect((await runHere(purgeCommand, inMemory, {}, ['/a'])).failure.code).toBe('CDN_PURGE_FAILED');
});
