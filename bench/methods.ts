import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { METHOD_CONTENDERS } from './method-contenders.js';
import type { Row } from './rows.js';

/** Longer than the file driver's lease, so that every round pays for renewing it. */
const ROUND_MILLISECONDS = 1000;
const WARM_UP_MILLISECONDS = 300;

interface Worker {
  readonly name: string;
  readonly child: ChildProcess;
  readonly exit: Promise<unknown>;
  readonly samples: number[];
}

/** Awaited hits over 1,000 keys of a small record, in interleaved rounds. */
export async function benchMethods(only: RegExp, rounds: number): Promise<Row[]> {
  const workers: Worker[] = [];
  try {
    for (const name of Object.keys(METHOD_CONTENDERS).filter((each) => only.test(`methods: ${each}`))) {
      const child = fork(new URL('method-worker.ts', import.meta.url), [name], { execArgv: ['--import', 'tsx'] });
      const worker: Worker = { name, child, exit: once(child, 'exit'), samples: [] };
      workers.push(worker);
      await answerOf(worker);
      await measure(worker, WARM_UP_MILLISECONDS);
    }
    for (let round = 0; round < rounds; round++) {
      for (const worker of workers) worker.samples.push(await measure(worker, ROUND_MILLISECONDS));
    }
    return workers.map(({ name, samples }) => ({ name: `methods: ${name}`, unit: 'hits/s', samples }));
  } finally {
    for (const { child } of workers) if (child.connected) child.disconnect();
    await Promise.all(workers.map(({ exit }) => exit));
  }
}

function measure(worker: Worker, milliseconds: number): Promise<number> {
  worker.child.send(milliseconds);
  return answerOf(worker);
}

async function answerOf({ name, child, exit }: Worker): Promise<number> {
  const answer = await Promise.race([once(child, 'message'), exit.then(() => undefined)]);
  if (!answer) throw new Error(`The process of ${name} ended early.`);
  return answer[0] as number;
}
