import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import * as ioredis5 from 'ioredis5';
import { afterEach, beforeEach, expect, onTestFinished, vi } from 'vitest';
import { memcachedDriver } from '../../../src/drivers/memcached/index.js';
import { mongodbDriver } from '../../../src/drivers/mongodb/index.js';
import { driverForTarget } from '../../../src/drivers/redis/create.js';
import { redisDriver } from '../../../src/drivers/redis/index.js';
import { parseRedisTarget } from '../../../src/drivers/redis/target.js';
import { waitFor } from '../../support/servers/index.js';

export const REDIS_MAJORS = [
  { name: 'ioredis 6', backend: 'redis', factory: redisDriver() },
  { name: 'ioredis 5', backend: 'redis', factory: (settings) => driverForTarget(ioredis5, parseRedisTarget(settings)) },
];

export const NETWORK_DRIVERS = [
  ...REDIS_MAJORS,
  { name: 'memcached', backend: 'memcached', factory: memcachedDriver },
  { name: 'mongodb', backend: 'mongodb', factory: mongodbDriver },
];

export const value = (text, ttl = 60_000) => ({ bytes: Buffer.from(text), ttl });
export const item = (key, text, ttl?) => ({ key, ...value(text, ttl) });
export const read = async (driver, ...keys) => (await driver.get(keys)).map((bytes) => bytes?.toString());

/** Stops a server or relay when the test ends. */
export async function forTest(starting) {
  const server = await starting;
  onTestFinished(() => server.stop());
  return server;
}

export async function build(factory, entry, options = {}) {
  const driver = await factory({ ...entry, options: { ...entry.options, ...options } });
  onTestFinished(() => driver.close());
  return driver;
}

export async function open(factory, entry, options = {}) {
  const driver = await build(factory, entry, options);
  await driver.connect();
  return driver;
}

/** The error that `work` ends in. Attach it before causing the failure, so that the rejection is never unhandled. */
export function failureOf(work) {
  return Promise.resolve()
    .then(() => (typeof work === 'function' ? work() : work))
    .then(
      () => expect.unreachable('it should have failed'),
      (error) => error,
    );
}

export function forbidConsole() {
  const said = [];
  const record = (...words) => void said.push(words);
  beforeEach(() => {
    for (const method of ['log', 'warn', 'error']) vi.spyOn(console, method).mockImplementation(record);
    process.on('warning', record);
  });
  afterEach(() => {
    process.off('warning', record);
    vi.restoreAllMocks();
    expect(said.splice(0)).toEqual([]);
  });
}

/** Runs exit-child.ts, calls `meanwhile` once it has used its driver, and gives its output when it has exited. */
export async function runChild(backend, entry, ending, meanwhile?) {
  const script = fileURLToPath(new URL('exit-child.ts', import.meta.url));
  const child = spawn(process.execPath, ['--import', 'tsx', script, JSON.stringify({ backend, entry, ending })]);
  onTestFinished(() => void child.kill('SIGKILL'));
  const closed = once(child, 'close');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => {
      output += chunk;
    });
  }
  await waitFor('the child', () => output);
  await meanwhile?.();
  child.stdin.write('\n');
  const [code] = await closed;
  return { code, output };
}

export async function listKeys(driver, prefix) {
  const found = new Set();
  for await (const batch of driver.keys(prefix)) for (const key of batch) found.add(key);
  return [...found].sort();
}
