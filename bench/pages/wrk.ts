import { type ChildProcess, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { pageOfSize, withId } from '../page.js';
import { inTurn } from '../rows.js';
import { fetchBody, handlerRuns } from './client.js';
import type { Running } from './contenders.js';

const CONNECTIONS = 50;
const MAX_WARM_ROUNDS = 30;
/** A shared machine changes its speed many times a second, so only short turns give all contenders the same machine. */
const TURN_MILLISECONDS = 50;
/** wrk ends by itself after this time, even if nobody stops it. */
const LONGEST_RUN = '120s';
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

export interface Trial {
  readonly name: string;
  readonly running: Running;
  readonly load: Load;
}

/**
 * Gives each trial `seconds` in all, in short turns, and returns their requests a second. Throws unless every request
 * succeeded, and was a hit.
 */
export async function measure(trials: readonly Trial[], seconds: number): Promise<number[]> {
  const runsBefore = await Promise.all(trials.map(({ running }) => handlerRuns(running)));
  const clients: Wrk[] = [];
  const reports: string[] = [];
  try {
    for (const trial of trials) clients.push(await Wrk.start(trial));
    for (let turn = 0; turn * TURN_MILLISECONDS < seconds * 1000; turn++) {
      for (const client of inTurn(clients, turn)) await client.takeTurn();
    }
  } finally {
    for (const client of clients) reports.push(await client.end());
  }
  const rateOf = async ({ name, running }: Trial, index: number): Promise<number> => {
    const report = reports[index] as string;
    const requests = Number(/(\d+) requests in/.exec(report)?.[1]);
    if (!requests || /Non-2xx|Socket errors: (?!connect 0, read 0, write 0)/.test(report))
      throw new Error(`Requests of ${name} failed:\n${report}`);
    const misses = (await handlerRuns(running)) - (runsBefore[index] as number);
    if (misses > 0) throw new Error(`${misses} of ${requests} requests of ${name} missed the cache`);
    return (requests * 1000) / (clients[index] as Wrk).milliseconds;
  };
  return Promise.all(trials.map(rateOf));
}

/** A wrk process that is frozen between its turns, and so keeps its connections. */
class Wrk {
  /** How long its turns have lasted. */
  milliseconds = 0;
  readonly #child: ChildProcess;
  readonly #report: Promise<string>;

  private constructor({ running, load }: Trial) {
    const args = ['-t1', `-c${CONNECTIONS}`, `-d${LONGEST_RUN}`, '--timeout', LONGEST_RUN];
    if (load.isGzip) args.push('-H', 'Accept-Encoding: gzip');
    if (load.pages !== undefined) args.push('-s', writeScript(running, load.pages));
    const url = `http://127.0.0.1:${running.port}${load.path ?? '/page/0'}`;
    const child = spawn('taskset', [...CLIENT_CORE, 'wrk', ...args, url], { stdio: ['ignore', 'pipe', 'inherit'] });
    this.#child = child;
    this.#report = text(child.stdout);
  }

  static async start(trial: Trial): Promise<Wrk> {
    const client = new Wrk(trial);
    await client.takeTurn();
    return client;
  }

  async takeTurn(): Promise<void> {
    const began = performance.now();
    this.#child.kill('SIGCONT');
    await sleep(TURN_MILLISECONDS);
    this.#child.kill('SIGSTOP');
    this.milliseconds += performance.now() - began;
  }

  /** wrk sends for up to 100 ms after it is told to stop, so this is its last turn. */
  async end(): Promise<string> {
    const began = performance.now();
    // wrk's main thread sleeps on if another thread takes the signal.
    const repeating = setInterval(() => this.#child.kill('SIGINT'), 1);
    this.#child.kill('SIGCONT');
    const report = await this.#report.finally(() => clearInterval(repeating));
    this.milliseconds += performance.now() - began;
    return report;
  }
}

function writeScript({ origin }: Running, pages: number): string {
  const script = join(origin.dir, `${pages}-pages.lua`);
  writeFileSync(script, roundOf(pages));
  return script;
}

function roundOf(pages: number): string {
  return `local requests, turn = {}, 0
    function init() for id = 0, ${pages - 1} do requests[id] = wrk.format(nil, "/page/" .. id) end end
    function request() turn = (turn + 7919) % ${pages}; return requests[turn] end`;
}
