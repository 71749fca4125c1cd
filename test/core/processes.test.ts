import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { eventually, gate } from '../support/cache.js';
import { clientOf } from '../support/site.js';
import { describeDrivers } from '../values/support.js';

const [PROCESSES, REQUESTS] = [8, 1000];
const HEADERS = { host: 'shop.test' };

/** What every process's handler answers. */
let origin;
let apps = [];

async function startApp() {
  const child = fork(new URL('app-process.ts', import.meta.url), { execArgv: ['--import', 'tsx'] });
  const exit = once(child, 'exit');
  const replies = [];
  const reply = () =>
    Promise.race([new Promise((resolve) => replies.push(resolve)), exit.then(() => expect.unreachable('it ended'))]);
  child.on('message', async ({ id, result, run }) => {
    if (run === undefined) replies[id](result);
    else child.send({ run, body: await origin() });
  });
  await reply();
  const app = {
    ask: (command, argument) => {
      child.send({ id: replies.length, command, argument });
      return reply();
    },
    open: async (config) => {
      const client = clientOf(await app.ask('open', config));
      app.get = () => client.get('/page', HEADERS);
    },
    kill: () => child.kill('SIGKILL') && exit,
  };
  return app;
}

beforeAll(async () => {
  apps = await Promise.all(Array.from({ length: PROCESSES }, startApp));
}, 120_000);
afterAll(() => Promise.all(apps.map((app) => app.kill())));

const textsOf = async (responses) => [...new Set((await Promise.all(responses)).map(({ text }) => text))];

describeDrivers(['redis', 'memcached', 'mongodb', 'shared', 'file'], (driver, place) => {
  const bound = driver === 'redis' ? 100 : 1000;

  async function openAll(some, settings) {
    const config = { ...place(), cache_fallback: false, cache_timeout: 20, cache_pages: { default: 600 }, ...settings };
    await Promise.all(some.map((app) => app.open(config)));
    return config;
  }

  /** Each run answers with its number. The first waits until it is let go. */
  function holdFirstRun() {
    const first = { ...gate(), runs: 0 };
    origin = async () => {
      const run = ++first.runs;
      if (run === 1) await first.opened;
      return `run ${run}`;
    };
    return first;
  }

  test('1,000 cold requests to 8 processes run the handler once', async () => {
    await openAll(apps, { cache_lock_timeout: 60 });
    const first = holdFirstRun();
    const responses = Array.from({ length: REQUESTS }, (_request, index) => apps[index % PROCESSES].get());
    for (const app of apps) await eventually(async () => expect(await app.ask('arrivals')).toBe(REQUESTS / PROCESSES));
    first.open();
    expect([await textsOf(responses), first.runs]).toEqual([['run 1'], 1]);
  });

  test('a purge in one process holds in all, also against a run that began before it', async () => {
    await openAll(apps, { cache_lock_timeout: 60 });
    const first = holdFirstRun();
    const early = apps[0].get();
    await eventually(() => expect(first.runs).toBe(1));
    await apps[1].ask('purge', { tags: ['late'] });
    const later = apps.map((app) => app.get());
    first.open();
    expect([(await early).text, await textsOf(later)]).toEqual(['run 1', ['run 2']]);

    for (const target of [{ tags: ['late'] }, { prefix: '/pa' }]) {
      const next = `run ${first.runs + 1}`;
      for (const app of apps) expect((await app.get()).cache).toMatch(/^hit/);
      expect(await apps[2].ask('purge', target)).toMatchObject({ queued: false });
      // The promise is about whatever comes after the bound, so a slow machine cannot fail this.
      await sleep(bound);
      expect(await textsOf(apps.map((app) => app.get()))).toEqual([next]);
    }
  });

  test('when the holder of the lock is killed, another process takes over', async () => {
    const [victim, others] = [await startApp(), apps.slice(0, 3)];
    onTestFinished(victim.kill);
    const config = await openAll([victim, ...others], { cache_lock_timeout: 1 });
    const first = holdFirstRun();
    const lost = victim.get().catch((error) => error.code);
    await eventually(() => expect(first.runs).toBe(1));
    await victim.kill();
    const texts = await textsOf(others.map((app) => app.get()));
    expect([await lost, texts.includes('run 1')]).toEqual(['ECONNRESET', false]);
    // Stored, and not merely computed by a process that gave up waiting.
    await apps[3].open(config);
    expect((await apps[3].get()).cache).toMatch(/^hit/);
  });
});
