import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { lstatSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { builtInDrivers } from '../../../src/drivers/built-in.js';

export const MB = 1024 ** 2;

export function temporaryFolder() {
  const path = mkdtempSync(join(tmpdir(), 'xcache-driver-'));
  onTestFinished(() => rmSync(path, { recursive: true, force: true, maxRetries: 5 }));
  return path;
}

export async function openDriver(name, path = temporaryFolder(), maxSize = undefined, options = {}) {
  const driver = await builtInDrivers[name]({ path, maxSize, options });
  onTestFinished(() => driver.close());
  await driver.connect();
  return driver;
}

export const value = (content, more = {}) => ({ bytes: Buffer.from(content), ttl: 600_000, ...more });
export const item = (key, content, more = {}) => ({ key, ...value(content, more) });
export const range = (count) => Array.from({ length: count }, (_, index) => index);
export const texts = async (driver, ...keys) => (await driver.get(keys)).map((bytes) => bytes?.toString());

export function walk(path) {
  return readdirSync(path, { withFileTypes: true }).flatMap((entry) => {
    const child = join(path, entry.name);
    return entry.isDirectory() ? [child, ...walk(child)] : [child];
  });
}

export const bytesOnDisk = (path) => walk(path).reduce((sum, file) => sum + lstatSync(file).blocks * 512, 0);

/** Starts a process with a driver of its own. `call` runs one of the tasks in worker.ts there. */
export async function startWorker(name, path, { limit = undefined, ...settings } = {}) {
  const script = fileURLToPath(new URL('worker.ts', import.meta.url));
  const node = [
    process.execPath,
    '--expose-gc',
    '--import',
    'tsx',
    script,
    name,
    JSON.stringify({ path, ...settings }),
  ];
  const [command, ...args] = limit ? ['sh', '-c', `ulimit ${limit} && exec "$@"`, 'sh', ...node] : node;
  const child = spawn(command, args, { stdio: ['pipe', 'ignore', 'pipe', 'ipc'] });
  let errors = '';
  child.stderr.on('data', (chunk) => {
    errors += chunk;
  });
  const exited = once(child, 'exit');
  const kill = () => {
    child.kill('SIGKILL');
    return exited;
  };
  onTestFinished(kill);
  const reply = () =>
    Promise.race([
      once(child, 'message').then(([{ result, error }]) => (error ? Promise.reject(new Error(error)) : result)),
      exited.then((status) => Promise.reject(new Error(`The worker ended with ${status}: ${errors}`))),
    ]);
  await reply();
  const call = (task, ...input) => {
    child.send({ task, input });
    return reply();
  };
  return { child, call, kill, exited };
}
