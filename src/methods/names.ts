import { LRUCache } from 'lru-cache';
import { quote } from '../serializers/values/trail.js';
import { numberOf } from './identity.js';

const MAX_NAMES = 10_000;

/** Notices when unrelated code would share entries, and warns once. It keeps no function or instance alive. */
export class Names {
  readonly #warn: (message: string) => void;
  /** Those that only bring a warning. They are kept apart, because an app may make up names without end. */
  readonly #claims = new Map<string, string>();
  /** Those that keep a lookalike out of the cache. */
  readonly #exclusiveClaims = new Map<string, string>();
  /** Apart from the others, because ids have no end. */
  readonly #claimsOfIds = new LRUCache<string, number>({ maxSize: MAX_NAMES, sizeCalculation: () => 1 });
  readonly #warned = new Set<string>();

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  /** `owners` say which code it is: a function, a class, or both. */
  claimName(keyPrefix: string, name: string, owners: readonly object[]): void {
    if (this.#claim(keyPrefix, owners)) return;
    const advice = 'so they share their entries. Give one of them another name.';
    this.warnOnce(keyPrefix, `Two functions are cached under the name ${quote(name)}, ${advice}`);
  }

  /** A name that we derived belongs to the first class or plain object to use it. False for any other. */
  claimDerivedName(keyPrefix: string, claimant: object, id: string = ''): boolean {
    if (id === '') return this.#claim(`derived ${keyPrefix}`, [claimant], this.#exclusiveClaims);
    const first = this.#claimsOfIds.get(keyPrefix + id) ?? numberOf(claimant);
    this.#claimsOfIds.set(keyPrefix + id, first);
    return first === numberOf(claimant);
  }

  /** For an instance without an id. */
  claimClass(group: string, className: string, instance: object): void {
    const subject = `instance ${group} ${className}`;
    if (this.#claim(subject, [instance])) return;
    const advice = 'Give each an id, or pass shared: true if that is meant.';
    this.warnOnce(
      subject,
      `Several instances of ${quote(className)} have no id, so they share their entries. ${advice}`,
    );
  }

  /** For a receiver without an id. `home` stands for its class. */
  claimCaller(keyPrefix: string, name: string, home: object): void {
    const subject = `caller ${keyPrefix}`;
    if (this.#claim(subject, [home])) return;
    const advice = 'Cache it under a name for each class, or pass shared: true if that is meant.';
    this.warnOnce(subject, `Several classes call ${quote(name)}, and share its entries. ${advice}`);
  }

  /** Only its name tells a class apart in a key. False for any but the first class of that name. */
  claimClassName(keyPrefix: string, className: string, prototype: object): boolean {
    return this.#claim(`class ${keyPrefix} ${className}`, [prototype], this.#exclusiveClaims);
  }

  warnOnce(subject: string, message: string): void {
    if (this.#warned.has(subject) || this.#warned.size >= MAX_NAMES) return;
    this.#warned.add(subject);
    this.#warn(message);
  }

  #claim(subject: string, owners: readonly object[], claims: Map<string, string> = this.#claims): boolean {
    const owner = owners.map(numberOf).join();
    const earlier = claims.get(subject);
    if (earlier === undefined && claims.size < MAX_NAMES) claims.set(subject, owner);
    return earlier === undefined || earlier === owner;
  }
}
