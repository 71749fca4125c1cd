import { join } from 'node:path';
import { Worker } from 'node:worker_threads';

const PROGRAM = `const { parentPort } = require('node:worker_threads');
const { writeFileSync } = require('node:fs');
parentPort.on('message', (writes) => {
  for (const [path, flag, bytes] of writes) writeFileSync(path, bytes, { flag });
  parentPort.postMessage(0);
});`;

/**
 * The least that a miss can cost on files, if it runs once across processes and a hung disk must not stop the app:
 * a thread creates the file as a lock, and later appends the result. It has no journal, checksum, deadline or eviction.
 */
export class LeastStore {
  readonly #folder: string;
  readonly #worker = new Worker(PROGRAM, { eval: true, execArgv: [] });
  readonly #sent: (() => void)[][] = [];
  #writes: unknown[] = [];
  #waiting: (() => void)[] = [];

  constructor(folder: string) {
    this.#folder = folder;
    this.#worker.on('message', () => {
      for (const resolve of this.#sent.shift() ?? []) resolve();
    });
  }

  lock(name: string): Promise<void> {
    return this.#send(name, 'wx', 'lock');
  }

  store(name: string, bytes: Buffer | string): Promise<void> {
    return this.#send(name, 'a', bytes);
  }

  close(): Promise<unknown> {
    return this.#worker.terminate();
  }

  /** The writes of one turn share a trip. */
  #send(name: string, flag: string, bytes: Buffer | string): Promise<void> {
    if (this.#writes.push([join(this.#folder, name), flag, bytes]) === 1) setImmediate(() => this.#dispatch());
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  #dispatch(): void {
    this.#worker.postMessage(this.#writes);
    this.#sent.push(this.#waiting);
    [this.#writes, this.#waiting] = [[], []];
  }
}
