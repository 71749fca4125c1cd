import { lstatSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { item, openDriver, range, startWorker, temporaryFolder, texts, value, walk } from './support.js';

const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 5 });

describe.each(['file', 'shared'])('the %s driver, with other processes', (name) => {
  it('loses no update of a counter', async () => {
    const path = temporaryFolder();
    const workers = await Promise.all(range(4).map(() => startWorker(name, path)));
    await Promise.all(workers.map((worker) => worker.call('count', 'n', 50)));
    expect(await texts(await openDriver(name, path), 'n')).toEqual(['200']);
  });

  it('lets no swap undo a set or a delete', async () => {
    const path = temporaryFolder();
    const [driver, worker] = await Promise.all([openDriver(name, path), startWorker(name, path)]);
    await worker.call('echoForEver', 'a');
    for (const round of range(120)) {
      const written = round % 3 === 2 ? undefined : `${round}`;
      await (written ? driver.set([item('a', written)]) : driver.delete(['a']));
      for (const _ of range(5)) expect(await texts(driver, 'a')).toEqual([written]);
    }
  });

  it('stays whole when writers are killed at any moment', async () => {
    const path = temporaryFolder();
    const driver = await openDriver(name, path);
    const workers = await Promise.all(range(3).map(() => startWorker(name, path)));
    await Promise.all(workers.map((worker, index) => worker.call('countForEver', 'n', `own ${index}`)));
    const own = async (index) => Number((await texts(driver, `own ${index}`))[0] ?? 0);
    for (const [index, worker] of workers.entries()) {
      const before = await own(index);
      await eventually(async () => expect(await own(index)).toBeGreaterThan(before + 5));
      await worker.kill();
    }
    const reported = (await own(0)) + (await own(1)) + (await own(2));
    const [total] = await driver.get(['n']);
    // Each may have died between counting and reporting it.
    expect([0, 1, 2, 3]).toContain(Number(total) - reported);
    expect(await driver.swap('n', total, value('on'))).toBe(true);
  });

  it('takes over the lock of a process that died in a swap', async () => {
    const path = temporaryFolder();
    const [driver, worker] = await Promise.all([openDriver(name, path), startWorker(name, path, { freezable: true })]);
    await driver.set([item('a', 'old')]);
    await worker.call('freezeInSwap', 'a', 'old', 'theirs');
    expect(await texts(driver, 'a')).toEqual(['old']);
    await worker.kill();
    expect(await driver.swap('a', Buffer.from('old'), value('ours'))).toBe(true);
    expect(await texts(driver, 'a')).toEqual(['ours']);
  });

  it('meets the others again after its folder is deleted', async () => {
    const path = join(temporaryFolder(), 'cache');
    const [driver, worker] = await Promise.all([openDriver(name, path), startWorker(name, path)]);
    await driver.set([item('old', 'old')]);
    rmSync(path, { recursive: true });
    await eventually(async () => {
      await worker.call('set', 'new', 1);
      expect(await texts(driver, 'old', 'new')).toEqual([undefined, 'x']);
    });
  });

  it('serves a thousand simultaneous calls with few descriptors, and lets the process end', async () => {
    const worker = await startWorker(name, temporaryFolder(), { limit: '-n 128' });
    expect(await worker.call('burst', 1000)).toBe(1000);
    await worker.call('leave');
    expect(await worker.exited).toEqual([0, null]);
  });

  it('rejects a write that the disk cuts short, keeps the old value and works on', async () => {
    const path = temporaryFolder();
    const [driver, worker] = await Promise.all([openDriver(name, path), startWorker(name, path, { limit: '-f 2048' })]);
    await worker.call('set', 'a', 1);
    const before = walk(path);
    await expect(worker.call('set', 'a', 4_000_000)).rejects.toThrow(/EFBIG|could not write/);
    expect(walk(path)).toEqual(before);
    await worker.call('set', 'b', 2);
    expect(await texts(driver, 'a', 'b')).toEqual(['x', 'xx']);
  });
});

describe.each(['file', 'shared'])('the %s driver', (name) => {
  it('is shared by two caches in one process, also through a link', async () => {
    const [path, link] = [temporaryFolder(), join(temporaryFolder(), 'link')];
    symlinkSync(path, link);
    const first = await openDriver(name, path);
    const writing = first.set(range(100).map((index) => item(`${index}`, 'first')));
    const second = await openDriver(name, link);
    await writing;
    const swaps = await Promise.all([first, second].map((driver) => driver.swap('a', undefined, value('won'))));
    expect(swaps.toSorted()).toEqual([false, true]);
    await first.close();
    expect(await texts(second, '99', 'a')).toEqual(['first', 'won']);
  });

  it('keeps its files from other users', async () => {
    const parent = temporaryFolder();
    await (await openDriver(name, join(parent, 'a', 'b'))).set([item('../../../escape', 'secret')]);
    expect(readdirSync(parent)).toEqual(['a']);
    const modes = walk(parent).map((path) => lstatSync(path).mode.toString(8));
    expect(new Set(modes)).toEqual(new Set(['40700', '100600']));
  });

  it('drops the calls that are still waiting when connect() is called again', async () => {
    const driver = await openDriver(name);
    const calls = Promise.allSettled(range(50).map((index) => driver.set([item('a', `${index}`)])));
    await driver.connect();
    await driver.set([item('a', 'newer')]);
    expect((await calls).at(-1).reason).toMatchObject({ code: 'BACKEND_UNAVAILABLE' });
    expect(await texts(driver, 'a')).toEqual(['newer']);
  });

  it('finishes its writes when it is closed', async () => {
    const path = temporaryFolder();
    const driver = await openDriver(name, path);
    const writing = driver.set(range(100).map((index) => item(`${index}`, 'written')));
    await driver.close();
    expect(await texts(await openDriver(name, path), ...range(100).map(String))).not.toContain(undefined);
    await writing;
  });
});

it.each(['theirs', null])(
  'a process that wakes in a swap on files cannot undo a newer write (it writes %s)',
  async (next) => {
    const path = temporaryFolder();
    const [driver, worker] = await Promise.all([
      openDriver('file', path),
      startWorker('file', path, { freezable: true }),
    ]);
    await driver.set([item('a', 'old')]);
    await worker.call('freezeInSwap', 'a', 'old', next);
    expect(await driver.swap('a', Buffer.from('old'), value('ours'))).toBe(true);
    worker.child.stdin.write('\n');
    expect(await worker.call('outcome')).toBe(false);
    expect(await texts(driver, 'a')).toEqual(['ours']);
  },
);
