import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { builtInDrivers } from '../../../src/drivers/built-in.js';
import { bytesOnDisk, item, MB, openDriver, range, startWorker, temporaryFolder, texts, value } from './support.js';

const PAGE = 'p'.repeat(20_000);

async function countKeys(driver, prefix) {
  let count = 0;
  for await (const batch of driver.keys(prefix)) count += batch.length;
  return count;
}

describe.each(['memory', 'file', 'shared'])('the %s driver', (name) => {
  it('evicts what was used least recently, and pinned records last', async () => {
    const driver = await openDriver(name, temporaryFolder(), 2 * MB);
    await driver.set([item('pinned', 'token', { pinned: true }), item('hot', PAGE), item('cold', PAGE)]);
    for (const index of range(250)) {
      await driver.set([item(`flood ${index}`, PAGE)]);
      expect(await texts(driver, 'hot')).toEqual([PAGE]);
    }
    expect(await texts(driver, 'pinned', 'cold', 'flood 0', 'flood 249')).toEqual([
      'token',
      undefined,
      undefined,
      PAGE,
    ]);
    expect(await countKeys(driver, 'flood')).toBeGreaterThan(40);
  });

  it('keeps room for entries under a flood of pinned records', async () => {
    const driver = await openDriver(name, temporaryFolder(), 2 * MB);
    await driver.set([item('hot', PAGE)]);
    for (const index of range(200)) {
      await driver.set([item(`token ${index}`, PAGE, { pinned: true })]);
      expect(await texts(driver, 'hot')).toEqual([PAGE]);
    }
    expect(await texts(driver, 'token 0')).toEqual([undefined]);
  });

  it('prunes exactly what has expired, and reports the space that this frees', async () => {
    const driver = await openDriver(name, temporaryFolder(), 16 * MB);
    const empty = await driver.space();
    await driver.set([item('live', PAGE), ...range(100).map((index) => item(`${index}`, PAGE, { ttl: 1 }))]);
    await sleep(10);
    expect(empty.available - (await driver.space()).available).toBeGreaterThan(100 * PAGE.length);
    expect(await driver.prune()).toBe(100);
    expect(await driver.prune()).toBe(0);
    await driver.optimize();
    const used = empty.available - (await driver.space()).available;
    expect(used).toBeGreaterThan(PAGE.length);
    expect(used).toBeLessThan(2 * PAGE.length);
  });

  it('refuses a value over maxValueSize, and keeps the old one', async () => {
    const driver = await openDriver(name, temporaryFolder(), MB);
    const large = Buffer.alloc(driver.maxValueSize + 1);
    await driver.set([item('a', 'old')]);
    await expect(driver.set([item('a', large)])).rejects.toMatchObject({ code: 'ENTRY_TOO_LARGE' });
    await expect(driver.swap('a', Buffer.from('old'), value(large))).rejects.toMatchObject({ code: 'ENTRY_TOO_LARGE' });
    expect(await texts(driver, 'a')).toEqual(['old']);
  });

  it('shares no bytes with its callers', async () => {
    const driver = await openDriver(name);
    const written = item('a', 'kept');
    await driver.set([written]);
    written.bytes.fill(0);
    (await driver.get(['a']))[0].fill(0);
    expect(await texts(driver, 'a')).toEqual(['kept']);
  });

  it.each([0, -1, Number.NaN, Number.POSITIVE_INFINITY])('refuses a max_size of %s', async (maxSize) => {
    const open = async () => builtInDrivers[name]({ path: temporaryFolder(), maxSize, options: {} });
    await expect(open()).rejects.toMatchObject({ code: 'CONFIG_INVALID' });
  });
});

it('the memory driver counts all the memory that small entries take', async () => {
  const worker = await startWorker('memory', undefined, { maxSize: 8 * MB });
  const taken = await worker.call('memoryAfterFlood', 50_000);
  expect(taken).toBeLessThan(8 * MB);
  expect(taken).toBeGreaterThan(2 * MB);
});

describe.each(['file', 'shared'])('the files of the %s driver', (name) => {
  it('stay under the cap while several processes write', async () => {
    const [path, maxSize] = [temporaryFolder(), 6 * MB];
    const workers = await Promise.all(range(3).map(() => startWorker(name, path, { maxSize })));
    for (const [count, sizes] of [
      [name === 'file' ? 500 : 3500, [10]],
      [120, [10, 20_000, 3000, 150_000]],
    ]) {
      await Promise.all(workers.map((worker, index) => worker.call('flood', `${index} ${count} `, count, sizes)));
      await Promise.all(workers.map((worker) => worker.call('settle')));
      expect(bytesOnDisk(path)).toBeLessThanOrEqual(maxSize);
      expect(bytesOnDisk(path)).toBeGreaterThan(maxSize / 3);
    }
  });

  it('stay under the cap across short-lived drivers', async () => {
    const path = temporaryFolder();
    for (const index of range(150)) {
      const driver = await openDriver(name, path, MB);
      await driver.set([item(`${index}`, PAGE)]);
      await driver.close();
    }
    expect(bytesOnDisk(path)).toBeLessThanOrEqual(MB);
  });
});

describe('the file driver', () => {
  it('tells other processes of its last write, though it is never closed', async () => {
    const [path, maxSize] = [temporaryFolder(), 16 * MB];
    const [driver, other] = [await openDriver('file', path, maxSize), await openDriver('file', path, maxSize)];
    await driver.set([item('temporary', Buffer.alloc(MB))]);
    await driver.delete(['temporary']);
    const before = await other.space();
    await driver.set([item('kept', Buffer.alloc(6000))]);
    expect(before.available - (await other.space()).available).toBeGreaterThan(6000);
  });

  it('stays under the cap in its first batch after another process has filled the folder', async () => {
    const [path, maxSize] = [temporaryFolder(), 4 * MB];
    const drivers = [await openDriver('file', path, maxSize), await openDriver('file', path, maxSize)];
    for (const [number, driver] of drivers.entries()) {
      const items = range(30).map((index) => item(`${number} ${index}`, Buffer.alloc(100_000)));
      // Closing at once leaves no time to evict in the background.
      await Promise.all([driver.set(items), driver.close()]);
    }
    expect(bytesOnDisk(path)).toBeLessThanOrEqual(maxSize);
  });
});
