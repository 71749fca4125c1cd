import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually } from '../support/cache.js';
import { folderWith, start, xcache } from './support.js';

const LINE = '10.0.0.1 - - [10/Oct/2025:13:55:36 +0000] "GET /a HTTP/1.1" 200 5\n';

test('help lists every command and the exit codes, and the version is the package’s', async () => {
  const folder = folderWith();
  const [help, version] = await Promise.all([xcache(folder, ['--help']), xcache(folder, ['--version', '--json'])]);
  expect(help).toMatchObject({ code: 0, stderr: '' });
  for (const name of ['init', 'check', 'config', 'explain', 'purge', 'prune', 'stats', 'warm', 'simulate']) {
    expect(help.stdout).toMatch(new RegExp(`^  ${name} `, 'm'));
  }
  expect(help.stdout).toContain('Exit codes:');
  const manifest = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  expect(version.json).toEqual({ ok: true, version: manifest.version });
});

test('errors are JSON too, and each kind has its exit code', async () => {
  const folder = folderWith({ 'bad.json': '{\n"cache_pages": { "default": "soon" }\n}' });
  const [usage, missing, invalid] = await Promise.all([
    xcache(folder, ['purge', '--glob', '/a*', '--glob', '/b*', '--json']),
    xcache(folder, ['--json', 'explain', '/']),
    xcache(folder, ['check', '--json'], { env: { XCACHE_CONFPATH: join(folder, 'bad.json') } }),
  ]);
  expect(usage).toMatchObject({ code: 2, json: { ok: false, error: { code: 'INVALID_ARGUMENT' } } });
  expect(usage.stderr).toContain('Give this option once');
  expect(missing).toMatchObject({ code: 3, json: { error: { code: 'CONFIG_NOT_FOUND' } } });
  expect(invalid).toMatchObject({ code: 3, json: { problems: [{ line: 2, key: 'cache_pages.default' }] } });
});

test('a closed pipe is no crash', async () => {
  const { child, ended } = start(folderWith({ 'xcacheconf.json': {} }), ['config']);
  child.stdout.destroy();
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
});

test('long work shows progress on stderr, and text from a log cannot steer the terminal', async () => {
  const { child, output, ended } = start(folderWith({ 'xcacheconf.json': {} }), ['simulate', '-']);
  child.stdin.write(LINE.repeat(3));
  await eventually(() => expect(output.stderr).toContain('Read 3 lines\n'));
  child.stdin.end(`${LINE.replace('/a', '/\\x1b[2J\u202e')}\x1b]0;title\x07\u009b\n`);
  const { code, stdout } = await ended;
  expect(code).toBe(0);
  expect(stdout).toContain('/\\u001b[2J\\u202e');
  expect(stdout).toContain('\\u001b]0;title\\u0007\\u009b');
  expect(stdout).toMatch(/^[\n -~]*$/);
});
