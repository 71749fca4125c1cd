import fs from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { eventually, openCache } from '../../support/cache.js';
import { item, openDriver, startWorker, temporaryFolder, walk } from './support.js';

const GROUP = 64_000;

it.each([
  ['0660', '0770'],
  [432, 504],
])('gives files %j and folders %j', async (file_permission, dir_permission) => {
  const parent = temporaryFolder();
  const driver = await openDriver('file', join(parent, 'a', 'b'), undefined, { file_permission, dir_permission });
  await driver.set([item('a', 'a'.repeat(5000)), item('a', 'replaced'), item('b', 'appended')]);
  expect(new Set(walk(parent).map((path) => fs.lstatSync(path).mode.toString(8)))).toEqual(
    new Set(['40770', '100660']),
  );
});

it.each([
  ['file_permission', 660],
  ['file_permission', 'rw'],
  ['file_permission', '0400'],
  ['dir_permission', '0660'],
  ['dir_permission', 448.5],
])('refuses a %s of %j', async (option, mode) => {
  await expect(openDriver('file', undefined, undefined, { [option]: mode })).rejects.toMatchObject({
    code: 'CONFIG_INVALID',
    message: expect.stringContaining(`cache_hosts.file.options.${option} must be an octal mode`),
  });
});

it('warns of any other option', async () => {
  const options = { file_permission: '0660', dir_permision: '0770', dir_level: 2, OPT_PREFIX: 'a' };
  const { logs } = openCache({ cache_hosts: { file: { options } } });
  await eventually(() => expect(logs).not.toEqual([]));
  expect(logs).toEqual([
    expect.stringMatching(/dir_permision.*unknown.*dir_permission/),
    expect.stringMatching(/dir_level.*unknown/),
  ]);
});

it.skipIf(process.getuid?.() !== 0)('lets two users share a folder', async () => {
  const path = temporaryFolder();
  fs.chownSync(path, 0, GROUP);
  fs.chmodSync(path, 0o2770);
  const options = { file_permission: '0660', dir_permission: '0770' };
  const users = await Promise.all([1, 2].map(() => startWorker('file', path, { options })));
  await Promise.all(users.map((user, index) => user.call('become', GROUP + 1 + index, GROUP)));
  await Promise.all(users.map((user) => user.call('count', 'n', 150)));
  for (const user of users) await user.call('set', 'page', 5000);
  for (const user of users) expect(await user.call('burst', 50)).toBe(50);
  expect(String((await (await openDriver('file', path)).get(['n']))[0])).toBe('300');
  expect(walk(path).filter((file) => fs.lstatSync(file).uid === 0)).toEqual([]);
});
