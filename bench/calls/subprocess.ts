import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { profileFolder, saveProfile, startProfile } from '../profile.js';
import { inTurn, type Row } from '../rows.js';

/** A round is several short turns, so that a slow spell of the machine falls on all alike. */
const TURN_MILLISECONDS = 200;
const TURNS_A_ROUND = 5;
const WARM_UP_MILLISECONDS = 500;

/** One contender in a process of its own, so that it shares no heap and no compiled code with another. */
export class Subprocess<Answer> {
  readonly #name: string;
  readonly #child: ChildProcess;
  readonly #exit: Promise<unknown>;
  readonly #ready: Promise<unknown>;

  /** `script` calls `serve()`. */
  constructor(script: string, name: string, ...args: string[]) {
    this.#name = name;
    this.#child = fork(new URL(script, import.meta.url), [name, ...args], { execArgv: ['--import', 'tsx'] });
    this.#exit = once(this.#child, 'exit');
    this.#ready = this.#nextMessage();
  }

  async ask(question: number): Promise<Answer> {
    await this.#ready;
    this.#child.send(question);
    return (await this.#nextMessage()) as Answer;
  }

  async close(): Promise<void> {
    if (this.#child.connected) this.#child.disconnect();
    await this.#exit;
  }

  async #nextMessage(): Promise<unknown> {
    const message = await Promise.race([once(this.#child, 'message'), this.#exit.then(() => undefined)]);
    if (!message) throw new Error(`The process of ${this.#name} ended early.`);
    return message[0];
  }
}

/** The other end of a Subprocess. */
export function serve<Answer>(answer: (question: number) => Promise<Answer>, close?: () => Promise<unknown>): void {
  const profiling = profileFolder() ? startProfile() : undefined;
  process.on('message', async (question: number) => process.send?.(await answer(question)));
  process.on('disconnect', async () => {
    if (profiling) saveProfile(process.argv[2] as string, await (await profiling)());
    await close?.();
    process.exit();
  });
  process.send?.('ready');
}

/** Fills the rows in interleaved rounds. Each row's process answers a number of milliseconds with its rate. */
export async function measureRates(
  rows: Row[],
  rounds: number,
  start: (row: Row) => Subprocess<number>,
): Promise<Row[]> {
  const workers: { row: Row; worker: Subprocess<number> }[] = [];
  try {
    for (const row of rows) {
      console.error(`Warming ${row.name}`);
      const worker = start(row);
      workers.push({ row, worker });
      await worker.ask(WARM_UP_MILLISECONDS);
    }
    for (let round = 0; round < rounds; round++) {
      const means = workers.map((each) => ({ ...each, rate: 0 }));
      for (let turn = 0; turn < TURNS_A_ROUND; turn++) {
        for (const mean of inTurn(means, turn)) mean.rate += (await mean.worker.ask(TURN_MILLISECONDS)) / TURNS_A_ROUND;
      }
      for (const { row, rate } of means) row.samples.push(rate);
    }
    return rows;
  } finally {
    await Promise.all(workers.map(({ worker }) => worker.close()));
  }
}
