import { quote } from '../serializers/values/trail.js';

const MAX_NAMES = 10_000;

/** Notices when unrelated code would share entries. It keeps no function or instance alive. */
export class Names {
  readonly #warn: (message: string) => void;
  readonly #numbers = new WeakMap<object, number>();
  readonly #claims = new Map<string, string>();
  readonly #warned = new Set<string>();
  #count = 0;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  /** `owners` say which code it is: a function, a class, or both. */
  claimName(keyPrefix: string, name: string, owners: readonly object[]): void {
    const advice = 'so they share their entries. Give one of them another name.';
    this.#claim(keyPrefix, owners, () => `Two functions are cached under the name ${quote(name)}, ${advice}`);
  }

  /** For an instance without an id. */
  claimClass(group: string, className: string, instance: object): void {
    const advice = 'Give each an id, or pass shared: true if that is meant.';
    const message = (): string =>
      `Several instances of ${quote(className)} have no id, so they share their entries. ${advice}`;
    this.#claim(`\0${group} ${className}`, [instance], message);
  }

  #claim(subject: string, owners: readonly object[], message: () => string): void {
    const owner = owners.map((part) => this.#numberOf(part)).join();
    const earlier = this.#claims.get(subject);
    if (earlier === undefined && this.#claims.size < MAX_NAMES) this.#claims.set(subject, owner);
    if (earlier === undefined || earlier === owner || this.#warned.has(subject)) return;
    this.#warned.add(subject);
    this.#warn(message());
  }

  #numberOf(owner: object): number {
    const number = this.#numbers.get(owner) ?? ++this.#count;
    this.#numbers.set(owner, number);
    return number;
  }
}
