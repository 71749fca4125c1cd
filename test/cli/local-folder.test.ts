import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { statsCommand } from '../../src/cli/backends/stats.js';
import { checkCommand } from '../../src/cli/check.js';
import { item, openDriver, walk } from '../drivers/local/support.js';
import { folderWith, runHere } from './support.js';

const project = (driver, path = 'var/cache') =>
  folderWith({ 'xcacheconf.json': { cache_driver: driver, cache_hosts: { [driver]: { path } } } });

test.each(['file', 'shared'])('check and stats leave nothing behind on %s', async (driver) => {
  const folder = project(driver);
  for (const command of [checkCommand, statsCommand]) {
    expect((await runHere(command, folder, { scan: true })).data.backends[0].state).toBe('up');
    expect(fs.readdirSync(folder)).toEqual(['xcacheconf.json']);
  }
  await (await openDriver(driver, join(folder, 'var/cache'))).set([item('a', 'a')]);
  const before = walk(folder);
  expect((await runHere(checkCommand, folder)).failure).toBeUndefined();
  expect(walk(folder)).toEqual(before);
});

test('check names the path that cannot be written, and the way out', async () => {
  const folder = project('file', 'xcacheconf.json/cache');
  const { message } = (await runHere(checkCommand, folder)).failure;
  expect(message).toContain(`cannot write to ${join(folder, 'xcacheconf.json/cache')} (`);
  expect(message).toContain('cache_driver to "memory"');
});

test.skipIf(process.getuid?.() !== 0)("run as root, stats makes nothing of root's in the app's folder", async () => {
  const folder = project('file');
  const store = join(folder, 'var/cache/xcache-files');
  fs.mkdirSync(store, { recursive: true });
  for (const path of [folder, ...walk(folder)]) fs.chownSync(path, 64_000, 64_000);
  expect((await runHere(statsCommand, folder, { scan: true })).data.backends[0].state).toBe('up');
  expect(walk(store).filter((path) => fs.lstatSync(path).uid === 0)).toEqual([]);
  expect(process.geteuid()).toBe(0);
});
