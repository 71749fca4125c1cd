import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram } from './programs.js';

/** An entry of `cache_hosts`, which also serves as a driver's settings. */
export interface HostEntry {
  readonly host: string;
  readonly options: Record<string, unknown>;
}

export interface TestServer {
  readonly entry: HostEntry;
  /** SIGKILL. Resolves once the process is gone. */
  kill(): Promise<void>;
  /** SIGSTOP: the kernel still accepts connections, and nothing answers. */
  freeze(): Promise<void>;
  thaw(): Promise<void>;
  /** Starts again on the same port, empty, killing the old process first if need be. */
  restart(): Promise<void>;
  /** Kills the process and removes its files. */
  stop(): Promise<void>;
}

export interface ServerProcess extends TestServer {
  readonly port: number;
  readonly dir: string;
  readonly pid: number;
}

export interface Launch {
  readonly program: string;
  readonly args: readonly string[];
  /** What the program prints once it listens, or a check to poll. An open port may be somebody else's. */
  readonly ready: RegExp | (() => boolean);
  readonly env?: Record<string, string>;
  readonly entry?: Partial<HostEntry>;
}

const running = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/** A port below the range that the kernel hands out, so that no outgoing connection takes it during a restart. */
export async function freePort(): Promise<number> {
  for (;;) {
    const server = createServer().listen(12_000 + Math.floor(Math.random() * 14_000), '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') continue;
      throw error;
    }
    const { port } = server.address() as AddressInfo;
    await once(server.close(), 'close');
    return port;
  }
}

/** Polls until `check` gives something truthy. A throw counts as not yet. */
export async function waitFor<Value>(what: string, check: () => Value | Promise<Value>, timeout = 30_000) {
  const deadline = performance.now() + timeout;
  let cause: unknown;
  while (performance.now() < deadline) {
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    await sleep(20);
  }
  throw new Error(`Timed out waiting for ${what}`, { cause });
}

/** Writes `request` on a new connection and collects the reply until it matches `end`. */
export async function ask(port: number, request: string | Buffer, end = /\r\n$/): Promise<string> {
  const socket = connect(port, '127.0.0.1');
  socket.setTimeout(5000, () => socket.destroy(new Error(`Port ${port} did not answer`)));
  socket.write(request);
  let reply = '';
  for await (const chunk of socket) {
    reply += chunk.toString('latin1');
    if (end.test(reply)) break;
  }
  return reply;
}

/** Runs any server on a free loopback port, with a temporary folder of its own. */
export async function startServer(
  plan: (port: number, dir: string) => Launch | Promise<Launch>,
): Promise<ServerProcess> {
  for (let attempt = 1; ; attempt++) {
    const port = await freePort();
    const dir = mkdtempSync(join(tmpdir(), 'xcache-server-'));
    const server = control(await plan(port, dir), port, dir);
    try {
      await server.restart();
      return server;
    } catch (error) {
      await server.stop();
      if (attempt === 3 || !/already in use/i.test(String(error))) throw error;
    }
  }
}

function control(launch: Launch, port: number, dir: string): ServerProcess {
  let child: ChildProcess | undefined;
  const kill = async () => {
    if (!child || !running.has(child)) return;
    child.kill('SIGKILL');
    await once(child, 'exit');
  };
  return {
    port,
    dir,
    get pid() {
      return child?.pid as number;
    },
    entry: { host: `127.0.0.1:${port}`, options: {}, ...launch.entry },
    kill,
    async freeze() {
      child?.kill('SIGSTOP');
      // Signals arrive asynchronously. Where the system tells, wait until this one has.
      const stat = `/proc/${child?.pid}/stat`;
      if (process.platform === 'linux') await waitFor('the freeze', () => /\) T /.test(readFileSync(stat, 'utf8')));
    },
    async thaw() {
      child?.kill('SIGCONT');
    },
    async restart() {
      await kill();
      child = spawn(findProgram(launch.program) ?? launch.program, launch.args, {
        env: { ...process.env, ...launch.env },
      });
      await untilReady(child, launch);
    },
    async stop() {
      await kill();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

async function untilReady(child: ChildProcess, { program, ready }: Launch): Promise<void> {
  let output = '';
  let hasFailed = false;
  const read = (chunk: unknown) => {
    output = (output + chunk).slice(-20_000);
  };
  if (child.pid) running.add(child);
  for (const stream of [child.stdout, child.stderr]) stream?.on('data', read);
  child.on('error', read);
  child.on('exit', () => running.delete(child));
  child.on('close', () => {
    hasFailed = true;
  });
  await waitFor(`${program} to start`, () => hasFailed || (ready instanceof RegExp ? ready.test(output) : ready()));
  if (hasFailed) throw new Error(`${program} did not start:\n${output}`);
}
