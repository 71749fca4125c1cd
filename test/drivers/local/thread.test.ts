import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { FULL } from '../../../src/drivers/batch.js';
import { builtInDrivers } from '../../../src/drivers/built-in.js';
import { eventually, openCache } from '../../support/cache.js';
import { breakDisk } from '../../support/disk-faults.js';
import { item, openDriver, range, temporaryFolder, texts, value, walk } from './support.js';

const LONG = 'x'.repeat(5000);
const LOG = { key: 'log', newId: 'log', id: 'log', after: 0 };

it.each(['file', 'shared'])('the %s driver works while the thread pool is taken', async (name) => {
  const [path, pipe] = [temporaryFolder(), join(temporaryFolder(), 'pipe')];
  const driver = await builtInDrivers[name]({ path, options: {} });
  execFileSync('mkfifo', [pipe]);
  // Each blocks a thread of the pool until the pipe has a writer.
  const readers = range(Number(process.env.UV_THREADPOOL_SIZE ?? 4)).map(() => fs.promises.open(pipe, 'r'));
  onTestFinished(async () => {
    const writer = fs.openSync(pipe, 'w');
    for (const reader of readers) await (await reader).close();
    fs.closeSync(writer);
  });
  await driver.connect();
  await driver.set([item('a', LONG), item('b', 'b')]);
  await driver.delete(['b']);
  expect(await texts(driver, 'a', 'b')).toEqual([LONG, undefined]);
  await driver.close();
});

describe('a hung disk', () => {
  async function hang() {
    const path = temporaryFolder();
    const driver = await openDriver('file', path);
    await driver.set([item('a', 'old')]);
    const fault = breakDisk({ path, calls: ['writev'] });
    const calls = Promise.allSettled([driver.set([item('a', 'hung')]), driver.set([item('b', 'queued')])]);
    await eventually(() => expect(fault.hits()).toBe(1));
    return { driver, fault, calls };
  }

  it('shows no progress, and lets nothing land after the next connect()', async () => {
    const { driver, fault, calls } = await hang();
    const stuckAt = driver.progress();
    await sleep(20);
    expect(driver.progress()).toBe(stuckAt);
    const connecting = Promise.all([driver.connect(), driver.connect()]);
    expect((await calls).map(({ reason }) => reason.code)).toEqual(['BACKEND_UNAVAILABLE', 'BACKEND_UNAVAILABLE']);
    fault.mend();
    await connecting;
    await driver.set([item('a', 'new')]);
    expect(await texts(driver, 'a', 'b')).toEqual(['new', undefined]);
    expect(driver.progress()).toBeGreaterThan(stuckAt);
  });

  it('does not keep another folder down', async () => {
    const other = await openDriver('file');
    const { fault } = await hang();
    await sleep(250);
    await other.connect();
    await other.set([item('a', 'a')]);
    expect(await texts(other, 'a')).toEqual(['a']);
    fault.mend();
  });
});

it('shows progress while it waits its turn for a lock', async () => {
  const path = temporaryFolder();
  const driver = await openDriver('file', path);
  await driver.set([item('a', LONG)]);
  const lock = walk(path)
    .find((file) => file.endsWith('.xc'))
    .replace(/\w+\.xc$/, 'lock');
  const ticket = join(lock, `${'0'.repeat(36)}.9999`);
  fs.mkdirSync(lock);
  fs.writeFileSync(ticket, '');
  const writing = driver.set([item('a', 'new')]);
  const before = driver.progress();
  await eventually(() => expect(driver.progress()).toBeGreaterThan(before + 5));
  expect(fs.existsSync(ticket)).toBe(true);
  fs.rmSync(ticket);
  await writing;
});

describe('the file driver', () => {
  it('retries a rename that Windows refuses', async () => {
    const path = temporaryFolder();
    const driver = await openDriver('file', path);
    await driver.set([item('a', LONG), item('b', LONG)]);
    for (const change of [() => driver.set([item('a', 'new')]), () => driver.swap('b', Buffer.from(LONG), undefined)]) {
      const fault = breakDisk({ path: '.xc', calls: ['rename'], code: 'EPERM', times: 3 });
      await change();
      expect(fault.hits()).toBe(4);
    }
    expect(await texts(driver, 'a', 'b')).toEqual(['new', undefined]);
  });

  it('answers FULL on a disk without room, where deletes and the log still get through', async () => {
    const path = temporaryFolder();
    const driver = await openDriver('file', path);
    await driver.set([item('a', LONG, { pinned: true }), item('b', 'b', { pinned: true })]);
    await driver.batch([], LOG);
    breakDisk({ path, calls: ['mkdir'], code: 'ENOSPC' });
    const steps = [
      { kind: 'set', key: 'a', value: value('new') },
      { kind: 'get', key: 'a' },
      { kind: 'delete', key: 'b' },
    ];
    const { answers, log } = await driver.batch(steps, { ...LOG, append: { record: 'one', topics: [] } });
    expect([answers.map(String), log.records]).toEqual([[FULL, LONG, 'true'], ['one']]);
    expect(await texts(driver, 'b')).toEqual([undefined]);
  });

  it('evicts for a write that meets a full disk', async () => {
    const path = temporaryFolder();
    const driver = await openDriver('file', path);
    await driver.set(range(20).map((index) => item(`${index}`, LONG)));
    breakDisk({ path, calls: ['writev'], code: 'ENOSPC', times: 1 });
    await driver.set([item('new', 'new')]);
    expect(await texts(driver, 'new')).toEqual(['new']);
    expect((await texts(driver, ...range(20).map(String))).filter(Boolean)).toHaveLength(15);
  });

  it('advises another path, or memory, for a read-only folder', async () => {
    const path = temporaryFolder();
    breakDisk({ path, calls: ['mkdir'], code: 'EROFS' });
    const cache = openCache({ cache_driver: 'file', cache_hosts: { file: { path } } });
    await cache.wrap('find', () => 1, { ttl: 60 })();
    await eventually(() => expect(cache.logs[0]).toMatch(/cache_hosts\.file\.path to a folder.*"memory"/));
    expect(cache.logs[0]).not.toContain('running');
  });
});
