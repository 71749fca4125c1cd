import { quote } from '../serializers/values/trail.js';
import { numberOf } from './identity.js';

const MAX_NAMES = 10_000;

/** Notices when unrelated code would share entries. It keeps no function or instance alive. */
export class Names {
  readonly #warn: (message: string) => void;
  readonly #claims = new Map<string, string>();
  readonly #warned = new Set<string>();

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

  /** For a receiver without an id. `home` stands for its class. */
  claimCaller(keyPrefix: string, name: string, home: object): void {
    const advice = 'Cache it under a name for each class, or pass shared: true if that is meant.';
    const message = (): string => `Several classes call ${quote(name)}, and share its entries. ${advice}`;
    this.#claim(`\u0001${keyPrefix}`, [home], message);
  }

  /** Only its name tells a class apart in another process. */
  claimClassName(keyPrefix: string, name: string, className: string, prototype: object): void {
    const advice = 'Rename one, or use the key option.';
    const message = (): string =>
      `The keys of ${quote(name)} cannot tell apart two classes named ${quote(className)}. ${advice}`;
    this.#claim(`\u0002${keyPrefix} ${className}`, [prototype], message);
  }

  #claim(subject: string, owners: readonly object[], message: () => string): void {
    const owner = owners.map(numberOf).join();
    const earlier = this.#claims.get(subject);
    if (earlier === undefined && this.#claims.size < MAX_NAMES) this.#claims.set(subject, owner);
    if (earlier === undefined || earlier === owner || this.#warned.has(subject)) return;
    this.#warned.add(subject);
    this.#warn(message());
  }
}
