import assert from 'node:assert/strict';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { startServer, waitFor } from '../../test/support/servers/index.js';
import { codeBlocksOf, run, TSC } from './shell.js';

// Installs the package as a new user would, from a tarball and from git (so from HEAD), and runs the README's example.

const manifest = JSON.parse(readFileSync('package.json', 'utf8')) as { peerDependenciesMeta: object };
const blocks = codeBlocksOf('README.md');
const example = blocks.find(({ language }) => language === 'js')?.code ?? '';
const config = blocks.find(({ language }) => language.startsWith('json'))?.code ?? '';

function sourceFor(extension: string, port: number): string {
  assert.match(example, /listen\(3000\)/);
  const source = example.replace('listen(3000)', `listen(${port}, '127.0.0.1', () => console.log('listening'))`);
  return extension === 'cjs' ? source.replace(/^import (.*) from (.*);/gm, 'const $1 = require($2);') : source;
}

async function expectCaching(project: string, extension: string): Promise<void> {
  rmSync(join(project, '.cache'), { recursive: true, force: true });
  const server = await startServer((port) => {
    writeFileSync(join(project, `app.${extension}`), sourceFor(extension, port));
    if (extension.endsWith('ts'))
      run(project, TSC, '--strict', '--module', 'nodenext', '--types', 'node', `app.${extension}`);
    const args = [join(project, `app.${extension.replace('ts', 'js')}`)];
    return { program: process.execPath, args, env: { XCACHE_CONFPATH: project }, ready: /listening/ };
  });
  try {
    const page = await (await fetch(`http://127.0.0.1:${server.port}/`)).text();
    const hit = await waitFor('a hit', async () => {
      const response = await fetch(`http://127.0.0.1:${server.port}/`);
      return response.headers.get('cache-status')?.includes('; hit') && response;
    });
    assert.equal(await (hit as Response).text(), page);
  } finally {
    await server.stop();
  }
}

async function tryInstall(root: string, name: string, spec: string): Promise<void> {
  const project = join(root, name);
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  run(project, 'npm', 'install', '--prefer-offline', spec, 'express', '@types/express', '@types/node@20');
  for (const peer of Object.keys(manifest.peerDependenciesMeta).filter((other) => other !== 'express')) {
    assert(!existsSync(join(project, 'node_modules', peer)), `${peer} is in the default install`);
  }
  for (const command of ['init', 'check']) run(project, join(project, 'node_modules/.bin/xcache'), command);
  writeFileSync(join(project, 'xcacheconf.json'), config);
  for (const extension of ['mjs', 'cjs', 'mts', 'cts']) await expectCaching(project, extension);
  console.log(`Installed from ${name}: init, check, ESM, CommonJS and strict TypeScript work.`);
}

const root = mkdtempSync(join(tmpdir(), 'xcache-install-'));
try {
  const tarball = join(
    root,
    run('.', 'npm', 'pack', '--silent', '--pack-destination', root).trim().split('\n').at(-1) ?? '',
  );
  run('.', resolve('node_modules/.bin/publint'), 'run', tarball, '--strict');
  // attw's resolver predates require() of ES modules, which Node 20.19 has and the runs below prove.
  run('.', resolve('node_modules/.bin/attw'), tarball, '--profile', 'node16', '--ignore-rules', 'cjs-resolves-to-esm');
  await tryInstall(root, 'a tarball', tarball);
  await tryInstall(root, 'git', `git+${pathToFileURL(resolve('.')).href}`);
} finally {
  rmSync(root, { recursive: true, force: true });
}
