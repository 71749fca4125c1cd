/** Work on one anchor queues up in this process, so that only processes race each other. */
export class Turns {
  readonly #last = new Map<string, Promise<unknown>>();

  async take<Result>(anchor: string, work: () => Promise<Result>): Promise<Result> {
    const turn = (this.#last.get(anchor) ?? Promise.resolve()).then(work, work);
    this.#last.set(anchor, turn);
    try {
      return await turn;
    } finally {
      if (this.#last.get(anchor) === turn) this.#last.delete(anchor);
    }
  }
}

/** Runs one task over and over, never twice at a time. Callers who come during a run share the next one. */
export class SharedRun {
  readonly #task: () => Promise<unknown>;
  #next: Promise<unknown> | undefined;
  #last: Promise<unknown> = Promise.resolve();

  constructor(task: () => Promise<unknown>) {
    this.#task = task;
  }

  /** Settles with a run that begins after this call. */
  request(): Promise<unknown> {
    if (this.#next) return this.#next;
    const next = this.#last.then(() => {
      this.#next = undefined;
      return this.#task();
    });
    this.#next = next;
    this.#last = next.catch(() => {});
    return next;
  }
}
