import { fork } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { openCache } from '../support/cache.js';
import { describeDrivers } from './support.js';

const [PROCESSES, ROUNDS] = [3, 6];
const range = (count) => Array.from({ length: count }, (_, index) => index);
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

async function startWorker(config) {
  const child = fork(new URL('worker.ts', import.meta.url), [JSON.stringify(config)], {
    execArgv: ['--import', 'tsx'],
  });
  const exit = once(child, 'exit');
  onTestFinished(() => child.kill('SIGKILL') && exit);
  const reply = () => Promise.race([once(child, 'message'), exit.then(() => expect.unreachable('the worker ended'))]);
  await reply();
  return async () => {
    child.send(ROUNDS);
    return (await reply())[0];
  };
}

describeDrivers(['file', 'shared', 'redis', 'memcached', 'mongodb'], (_driver, place) => {
  test('atomic calls lose nothing between processes', async () => {
    const config = { ...place(), cache_fallback: false, cache_timeout: 20, cache_values: { default: 600 } };
    const { values } = openCache({ ...config, cache_memory: false });
    await values.set('list', []);
    const workers = await Promise.all(range(PROCESSES).map(() => startWorker(config)));
    const outcomes = await Promise.all(workers.map((race) => race()));
    const total = PROCESSES * ROUNDS;
    expect(sorted(outcomes.flatMap(({ counts }) => counts))).toEqual(range(total).map((count) => count + 1));
    expect(sorted(outcomes.flatMap(({ added }) => added))).toEqual(range(ROUNDS));
    expect(outcomes.flatMap(({ replaced }) => replaced)).not.toContain(true);
    expect([await values.get('down'), new Set(await values.get('list')).size]).toEqual([-2 * total, total]);
  });
});
