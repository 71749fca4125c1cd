import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { onTestFinished } from 'vitest';
import { Progress } from '../../src/cli/progress.js';
import { tempFolder } from '../support/cache.js';

const MAIN = fileURLToPath(new URL('../../src/cli/main.ts', import.meta.url));
const TSX = pathToFileURL(createRequire(import.meta.url).resolve('tsx')).href;

/** A temporary folder with these files. Plain objects are written as JSON. */
export function folderWith(files = {}) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), isRaw ? content : JSON.stringify(content, undefined, 2));
  }
  return folder;
}

export function start(cwd, args, env = {}) {
  const child = spawn(process.execPath, ['--import', TSX, MAIN, ...args], {
    cwd,
    env: { ...process.env, XCACHE_CONFPATH: '', ...env },
  });
  onTestFinished(() => void child.kill());
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  const ended = once(child, 'close').then(([code]) => ({
    code,
    ...output,
    json: args.includes('--json') ? JSON.parse(output.stdout) : undefined,
  }));
  return { child, output, ended };
}

/** The real command, in a process of its own. With --json, all of stdout must parse. */
export function xcache(cwd, args, { env, input } = {}) {
  const { child, ended } = start(cwd, args, env);
  child.stdin.end(input);
  return ended;
}

/** One subcommand in this process, which spares a start. */
export async function runHere(subcommand, config, flags = {}, args = []) {
  const outcome = await subcommand.run(flags, { args, project: { config }, progress: new Progress() });
  return { ...outcome, text: outcome.lines.join('\n') };
}
