import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startServer, waitFor } from '../../../test/support/servers/index.js';
import { codeBlocksOf, run, TSC } from '../shell.js';
import { copyFixture } from './project.js';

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
  const server = await startServer(async (port) => {
    writeFileSync(join(project, `app.${extension}`), sourceFor(extension, port));
    if (extension.endsWith('ts'))
      await run(project, TSC, '--strict', '--module', 'nodenext', '--types', 'node', `app.${extension}`);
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

/** What a new user does first, in an app that has only xcache and Express. */
export async function checkReadme(project: string, extensions: readonly string[]): Promise<void> {
  for (const peer of Object.keys(manifest.peerDependenciesMeta)) {
    assert(!existsSync(join(project, 'node_modules', peer)), `${peer} is in the default install`);
  }
  for (const command of ['init', 'check']) await run(project, join(project, 'node_modules/.bin/xcache'), command);
  copyFixture('one-instance.mjs', project);
  await run(project, process.execPath, 'one-instance.mjs');
  writeFileSync(join(project, 'xcacheconf.json'), config);
  for (const extension of extensions) await expectCaching(project, extension);
}
