import { AsyncLocalStorage } from 'node:async_hooks';

/** Hands the tags of cached calls to the computation that made them. It costs nothing until it is switched on. */
export class Inheritance {
  readonly #isOn: () => boolean;
  #current: AsyncLocalStorage<Set<string>> | undefined;

  constructor(isOn: () => boolean) {
    this.#isOn = isOn;
  }

  get isInsideComputation(): boolean {
    return this.#current?.getStore() !== undefined;
  }

  collect<Result>(tags: Set<string>, compute: () => Result): Result {
    if (!this.#isOn()) return compute();
    this.#current ??= new AsyncLocalStorage();
    return this.#current.run(tags, compute);
  }

  handUp(tags: Iterable<string>): void {
    const outer = this.#current?.getStore();
    if (outer) for (const tag of tags) outer.add(tag);
  }

  close(): void {
    this.#current?.disable();
  }
}
