import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { bytesOnDisk, item, MB, openDriver, range, temporaryFolder, texts, value, walk } from './support.js';

const records = (path) => walk(path).filter((file) => file.endsWith('.xc'));

describe('the file driver', () => {
  it('creates nothing until it has something to store', async () => {
    const parent = temporaryFolder();
    const driver = await openDriver('file', join(parent, 'cache'));
    await driver.get(['a']);
    await driver.delete(['a']);
    await driver.swap('a', Buffer.from('other'), value('new'));
    await driver.swap('a', undefined, undefined);
    for await (const batch of driver.keys('')) expect.unreachable(`${batch}`);
    await driver.optimize();
    expect((await driver.space()).total).toBe(1024 * MB);
    await driver.close();
    expect(walk(parent)).toEqual([]);
  });

  it.each([
    ['empty', () => Buffer.alloc(0)],
    ['cut short', (content) => content.subarray(0, -10)],
    ['of a later format', (content) => content.fill(3, 3, 4)],
    ['wrong in one byte', (content) => content.fill('!', 60, 61)],
    ['wrong about its lengths', (content) => content.fill(0xff, 16, 24)],
    ['that of another key', (_, other) => other],
  ])('takes a file that is %s for a miss, and replaces it', async (_, damage) => {
    const path = temporaryFolder();
    const driver = await openDriver('file', path);
    await driver.set([item('other', 'other')]);
    const [other] = records(path);
    await driver.set([item('a', 'a'.repeat(100))]);
    const file = records(path).find((name) => name !== other);
    fs.writeFileSync(file, damage(fs.readFileSync(file), fs.readFileSync(other)));
    expect(await texts(driver, 'a')).toEqual([undefined]);
    expect(await driver.swap('a', undefined, value('new'))).toBe(true);
    expect(await texts(driver, 'a')).toEqual(['new']);
  });

  it('deletes only its own files', async () => {
    const path = temporaryFolder();
    const driver = await openDriver('file', path, MB);
    await driver.set([item('a', 'a')]);
    const shard = dirname(records(path)[0]);
    fs.mkdirSync(join(path, 'ab'));
    const theirs = [join(path, 'notes.tmp'), join(dirname(shard), 'ff.txt'), join(shard, 'x.tmp'), join(shard, 'x.xc')];
    for (const file of theirs) {
      fs.writeFileSync(file, 'theirs');
      fs.utimesSync(file, 1, 1);
    }
    await driver.set(range(100).map((index) => item(`${index}`, Buffer.alloc(30_000))));
    await driver.optimize();
    expect(await texts(driver, 'a')).toEqual([undefined]);
    expect(walk(path)).toEqual(expect.arrayContaining([...theirs, join(path, 'ab')]));
  });

  it('keeps live values whose file times were lost in a copy', async () => {
    const path = temporaryFolder();
    const driver = await openDriver('file', path);
    await driver.set([item('a', 'live')]);
    fs.utimesSync(records(path)[0], 1, 1);
    expect(await driver.prune()).toBe(0);
  });

  it.each([
    ['lost', (table) => fs.rmSync(table)],
    ['damaged', (table) => fs.writeFileSync(table, Buffer.alloc(2056, 0x42))],
  ])('counts its files again when the table of usage is %s', async (_, damage) => {
    const path = temporaryFolder();
    const driver = await openDriver('file', path, 8 * MB);
    await driver.set(range(50).map((index) => item(`${index}`, Buffer.alloc(20_000))));
    damage(join(path, 'xcache-files', 'usage'));
    await driver.prune();
    const { total, available } = await driver.space();
    expect((total - available) / bytesOnDisk(path)).toBeCloseTo(1, 1);
  });

  it('misses on reads and rejects writes where no folder can be made', async () => {
    const file = join(temporaryFolder(), 'a file');
    fs.writeFileSync(file, '');
    const driver = await openDriver('file', join(file, 'cache'));
    expect(await texts(driver, 'a')).toEqual([undefined]);
    await expect(driver.set([item('a', 'a')])).rejects.toMatchObject({ code: 'ENOTDIR' });
  });

  it('rejects no call while its folder is deleted again and again', async () => {
    const path = temporaryFolder();
    const driver = await openDriver('file', path, MB);
    for (const round of range(10)) {
      const writing = driver.set(range(40).map((index) => item(`${round} ${index}`, Buffer.alloc(30_000))));
      await sleep(round * 2);
      await fs.promises.rm(path, { recursive: true, force: true }).catch(() => {});
      await writing;
    }
    await driver.set([item('a', 'a')]);
    expect(await texts(driver, 'a')).toEqual(['a']);
  });
});
