/** Runs at most `width` tasks at a time, in the order in which they came. */
export class Limiter {
  #free: number;
  #arrived: (() => void)[] = [];
  /** In reverse, since taking from the front of a long array is slow. */
  #next: (() => void)[] = [];

  constructor(width: number) {
    this.#free = width;
  }

  async run<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((start) => this.#arrived.push(start));
    try {
      return await task();
    } finally {
      if (this.#next.length === 0) this.#next = this.#arrived.splice(0).reverse();
      const start = this.#next.pop();
      if (start) start();
      else this.#free++;
    }
  }
}

/** Runs the tasks of one shard one after the other. */
export class ShardQueues {
  readonly #queues: Limiter[] = [];

  run<Result>(shard: number, task: () => Promise<Result>): Promise<Result> {
    this.#queues[shard] ??= new Limiter(1);
    return this.#queues[shard].run(task);
  }

  /** Resolves once all that is queued now has ended. */
  async drain(): Promise<void> {
    await Promise.all(this.#queues.map((queue) => queue.run(async () => {})));
  }
}

export function* inBatches<Item>(items: readonly Item[], size: number): Iterable<Item[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/** Like `Promise.all`, but leaves nothing running when it rejects. */
export async function allFinished<Result>(tasks: readonly Promise<Result>[]): Promise<Result[]> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}
