import threads, { type MessagePort, type Worker, type WorkerOptions } from 'node:worker_threads';
import { messageOf, XCacheError } from '../../util/errors.js';
import type { OpenEngine } from './engine.js';
import { beat, type EngineCall, PULSE, type ThreadReply, type ThreadRequest } from './messages.js';
import { wantsCore } from './scheduling.js';
import { serve } from './serve.js';

/** A thread that has been in one system call for this long is taken to be hung. */
const HUNG_AFTER = 200;
/** After this long without progress from the thread, we ask the system whether it is only waiting for a CPU core. */
const ASK_SYSTEM_AFTER = 20;
/** How long we wait for a thread that has work but is still starting, or is waiting for a core. */
const LONGEST_START = 10_000;
/** A thread stays for this long after its last session, so an app that opens one cache after another can reuse it. */
const LINGER = 2000;

const WORKER_OPTIONS: WorkerOptions = {
  eval: true,
  name: 'xcache',
  trackUnmanagedFds: false,
  // An engine keeps nothing of a call. Frequent small collections free the values that it has written sooner.
  resourceLimits: { maxYoungGenerationSizeMb: 3 },
};

/** One kind of engine: its source text for a worker thread, and its function for running on the event loop. */
export interface Program {
  code(): string;
  readonly openEngine: OpenEngine;
}

interface Waiter {
  readonly session: number;
  resolve(result: unknown): void;
  reject(error: Error): void;
}

/** The app's side of a worker thread. It keeps the process alive only while a call is under way. */
export class Thread {
  isEnded = false;
  readonly #program: Program;
  readonly #pulse = new Int32Array(new SharedArrayBuffer(4 * Object.keys(PULSE).length));
  /** The folder of each session that has not finished closing. */
  readonly #paths = new Map<number, string>();
  readonly #waiters: Waiter[] = [];
  readonly #port: Worker | MessagePort;
  #lastSession = 0;
  #busySince = 0;
  #linger: NodeJS.Timeout | undefined;

  /**
   * False once a worker has failed to start, as in a process that may have no more threads. We then do not try again.
   */
  static #hasWorkers = true;

  constructor(program: Program) {
    this.#program = program;
    this.#port = this.#startWorker() ?? this.#runHere();
    this.#port.on('message', (reply: ThreadReply) => this.#receive(reply));
  }

  get isHung(): boolean {
    return this.path !== undefined && since(Atomics.load(this.#pulse, PULSE.beat)) > HUNG_AFTER && !this.#isStarved;
  }

  /** The folder that the thread is working in right now, if any. */
  get path(): string | undefined {
    return this.#paths.get(Atomics.load(this.#pulse, PULSE.session));
  }

  /** A number that changes while the thread makes progress, and also while it is starting or waiting for a core. */
  get pulse(): number {
    const last = Atomics.load(this.#pulse, PULSE.beat);
    const isDue = this.#waiters.length > 0 && (this.path === undefined || this.#isStarved);
    return isDue && Math.min(since(last), since(this.#busySince)) < LONGEST_START ? beat() : last;
  }

  /** Adds a session, whose first call must be `open`. */
  addSession(path: string): number {
    this.#paths.set(++this.#lastSession, path);
    return this.#lastSession;
  }

  async closeSession(session: number): Promise<void> {
    // A thread that has ended holds nothing open.
    await this.call(session, ['close']).catch(() => {});
    this.#paths.delete(session);
    clearTimeout(this.#linger);
    this.#linger = setTimeout(() => this.#paths.size === 0 && this.#end('it was idle'), LINGER).unref();
  }

  call(session: number, call: EngineCall, transfer: ArrayBuffer[] = []): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.isEnded) throw new XCacheError('BACKEND_UNAVAILABLE', 'its thread has ended');
      this.#port.postMessage([session, Date.now(), ...call] satisfies ThreadRequest, transfer);
      if (this.#waiters.push({ session, resolve, reject }) > 1) return;
      this.#busySince = beat();
      this.#port.ref();
    });
  }

  /** Rejects the calls of a session. Their replies still come, and are ignored. */
  abandon(session: number, error: Error): void {
    for (const waiter of this.#waiters) if (waiter.session === session) waiter.reject(error);
  }

  get #isStarved(): boolean {
    const silence = since(Atomics.load(this.#pulse, PULSE.beat));
    return silence > ASK_SYSTEM_AFTER && silence < LONGEST_START && wantsCore(Atomics.load(this.#pulse, PULSE.task));
  }

  #receive([result, failure]: ThreadReply): void {
    const waiter = this.#waiters.shift();
    if (this.#waiters.length === 0) this.#port.unref();
    if (failure) waiter?.reject(Object.assign(new Error(failure.message), failure));
    else waiter?.resolve(result);
  }

  #startWorker(): Worker | undefined {
    if (!Thread.#hasWorkers) return undefined;
    // The thread should not run the app's loaders and preloads. Under Node's permission model it must inherit the
    // flags, though.
    const flags: WorkerOptions = process.permission ? {} : { execArgv: [], env: {} };
    const options = { ...flags, ...WORKER_OPTIONS, workerData: this.#pulse };
    const code = this.#program.code();
    try {
      const worker = new threads.Worker(code, options);
      worker.on('error', (error) => {
        if (Atomics.load(this.#pulse, PULSE.beat) === 0) Thread.#hasWorkers = false;
        this.#end(messageOf(error));
      });
      return worker.on('exit', (status) => this.#end(`it exited with status ${status}`));
    } catch {
      return undefined;
    }
  }

  /**
   * Runs the engine on the app's event loop, for a process that cannot start threads. A slow disk then blocks the app.
   */
  #runHere(): MessagePort {
    const { port1, port2 } = new threads.MessageChannel();
    serve(port2, this.#pulse, this.#program.openEngine);
    port2.unref();
    return port1;
  }

  #end(reason: string): void {
    this.isEnded = true;
    const error = new XCacheError('BACKEND_UNAVAILABLE', `its thread has ended: ${reason}`);
    for (const waiter of this.#waiters.splice(0)) waiter.reject(error);
    if ('terminate' in this.#port) void this.#port.terminate();
    else this.#port.close();
  }
}

function since(earlier: number): number {
  return (beat() - earlier) >>> 0;
}

/**
 * All drivers of one kind share a thread. If the thread hangs in one folder, that folder's driver keeps it, and the
 * other drivers move to a new thread when they reconnect.
 */
export class Threads {
  readonly #program: Program;
  #all: Thread[] = [];

  constructor(program: Program) {
    this.#program = program;
  }

  for(path: string): Thread {
    this.#all = this.#all.filter((thread) => !thread.isEnded);
    // If a thread is working in this folder, use it, even if it hangs. Its change must end before any newer one begins.
    const found = this.#all.find((thread) => thread.path === path) ?? this.#all.find((thread) => !thread.isHung);
    if (found) return found;
    const thread = new Thread(this.#program);
    this.#all.push(thread);
    return thread;
  }
}
