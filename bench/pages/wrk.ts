import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { pageOfSize, withId } from '../page.js';
import { fetchBody, handlerRuns } from './client.js';
import type { Running } from './contenders.js';

const CONNECTIONS = 50;
const MAX_WARM_ROUNDS = 30;
const CLIENT_CORE = ['-c', '1'];

export interface Load {
  /** Default: /page/0, /page/1 and so on. */
  readonly path?: string;
  /** Goes round this many pages. Any count, 1 too, makes wrk run a script for each request. */
  readonly pages?: number;
  readonly isGzip?: boolean;
  readonly bytes: number;
}

/** Fills the cache, and checks that it answers with the right page. */
export async function warm(running: Running, load: Load): Promise<void> {
  const { port } = running;
  const page = pageOfSize(load.bytes);
  const headers = load.isGzip ? { 'accept-encoding': 'gzip' } : {};
  // Some caches store a page well after they have sent it.
  for (let round = 0, runs = -1; round < MAX_WARM_ROUNDS && runs !== (await handlerRuns(running)); round++) {
    runs = await handlerRuns(running);
    for (let id = 0; id < (load.pages ?? 1); id++) {
      const body = await fetchBody({ host: '127.0.0.1', port, path: load.path ?? `/page/${id}`, headers });
      if (!body.equals(withId(page, String(id)))) throw new Error(`Port ${port} answered with another page`);
    }
    await sleep(100);
  }
}

/** Requests a second. Throws unless every request succeeded, and was a hit. */
export async function measure(running: Running, load: Load, seconds: number): Promise<number> {
  const args = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`];
  if (load.isGzip) args.push('-H', 'Accept-Encoding: gzip');
  if (load.pages !== undefined) args.push('-s', writeScript(running, roundOf(load.pages)));
  const runsBefore = await handlerRuns(running);
  const url = `http://127.0.0.1:${running.port}${load.path ?? '/page/0'}`;
  const { stdout } = await promisify(execFile)('taskset', [...CLIENT_CORE, 'wrk', ...args, url]);
  if (/Non-2xx|Socket errors: (?!connect 0, read 0, write 0)/.test(stdout))
    throw new Error(`Requests failed:\n${stdout}`);
  const misses = (await handlerRuns(running)) - runsBefore;
  const requests = Number(/(\d+) requests in/.exec(stdout)?.[1]);
  if (misses > 0) throw new Error(`${misses} of ${requests} requests missed the cache`);
  return Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)?.[1]);
}

function writeScript({ origin }: Running, lua: string): string {
  const script = join(origin.dir, 'pages.lua');
  writeFileSync(script, lua);
  return script;
}

function roundOf(pages: number): string {
  return `local requests, turn = {}, 0
    function init() for id = 0, ${pages - 1} do requests[id] = wrk.format(nil, "/page/" .. id) end end
    function request() turn = (turn + 7919) % ${pages}; return requests[turn] end`;
}
