import type { Core } from '../core/core.js';
import type { Bookmark } from '../core/entry.js';
import type { Reason } from '../core/events/reasons.js';
import { readTags } from '../core/invalidation/tags.js';
import { digest } from '../core/keys.js';
import { classNameOf } from '../serializers/values/instances.js';
import { isRecord } from '../serializers/values/records.js';
import type { Call, Calls, Product } from '../values/calls.js';
import { stringText } from '../values/key-text.js';
import { keyPrefixOf, type Plan, planFor, type Wish } from '../values/plan.js';
import { rawLacks } from '../values/raw-shelf.js';
import { type Spot, spotOf } from '../values/shelf.js';
import type { Storage } from '../values/storage.js';
import { ArgumentKeys, isObject } from './argument-keys.js';
import { isMemorable, type KeyMemos } from './key-memo.js';
import { homeOf } from './lineage.js';
import type { Callable } from './method-types.js';
import type { Names } from './names.js';
import type { Choices } from './options.js';
import { snapshot } from './snapshot.js';

/** What all the methods of one cache share. */
export interface Workshop {
  readonly calls: Calls;
  readonly storage: Storage;
  readonly names: Names;
  readonly memos: KeyMemos;
}

export interface Definition {
  readonly name: string;
  readonly inheritedNames?: readonly string[];
  /** Keeps apart the keys of different code that rightly has one name, such as a static and an instance method. */
  readonly variant?: string;
  /** The function or class that the name belongs to. */
  readonly owners: readonly object[];
  readonly choices: Choices;
  readonly fn: Callable;
  /** The class that it is a member of. A wrapped function has none: any object can call it. */
  readonly className?: string;
}

/** One function under one name. */
export class CachedMethod {
  readonly #workshop: Workshop;
  readonly #core: Core;
  readonly #calls: Calls;
  readonly #definition: Definition;
  readonly #choices: Choices;
  readonly #wish: Wish;
  readonly #prefix: string;
  readonly #keys: ArgumentKeys;
  readonly #memo = new Map<unknown, Bookmark>();
  readonly #seenWithoutId = new WeakSet<object>();
  readonly #seenClasses = new WeakSet<object>();
  readonly #isWrapped: boolean;
  #plan: Plan | undefined;

  constructor(workshop: Workshop, definition: Definition) {
    const { name, inheritedNames = [], variant = '', choices, owners } = definition;
    this.#workshop = workshop;
    this.#calls = workshop.calls;
    this.#core = workshop.calls.core;
    this.#definition = definition;
    this.#choices = choices;
    this.#wish = { group: choices.group, name, ttl: choices.ttl, inheritedNames, isSoleWriter: true };
    this.#prefix = keyPrefixOf(choices.group, name) + variant;
    this.#keys = new ArgumentKeys(name, choices.key, (className, prototype) => this.#meet(className, prototype));
    this.#isWrapped = definition.className === undefined;
    workshop.names.claimName(this.#prefix, name, owners);
  }

  /** Never throws, and makes no promise of its own on a hit. */
  call(receiver: unknown, args: unknown[]): Promise<unknown> {
    try {
      const plan = this.#currentPlan();
      const bar = this.#barTo(plan);
      if (bar !== undefined) return this.#pass(plan, receiver, args, bar);
      const whose = receiver === undefined ? '' : this.#identify(receiver);
      const isPlain = args.length === 1 && whose === '' && !this.#keys.isCustom && isMemorable(args[0]);
      const known = isPlain ? this.#memo.get(args[0]) : undefined;
      const key = known?.key ?? this.#prefix + whose + this.#keys.ofArguments(receiver, args);
      const isMarked = known?.entry !== undefined;
      const entry = this.#calls.peek(plan, isMarked ? known : key);
      if (entry === undefined) return this.#miss(this.#callOf(plan, key, receiver, args));
      if (isPlain && !isMarked) this.#workshop.memos.remember(this.#memo, args[0], this.#core.memory.bookmark(entry));
      return this.#calls.serve(plan, entry, this.#choices.isCopy);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  key(receiver: unknown, args: readonly unknown[]): string {
    return this.#prefix + this.#whose(receiver) + this.#keys.ofArguments(receiver, args);
  }

  async invalidate(receiver: unknown, args: readonly unknown[]): Promise<void> {
    const plan = this.#currentPlan();
    const keys = new Set([this.key(receiver, args)]);
    // As a listener, `invalidate` gets the emitter for `this`, which may have an id.
    if (this.#isWrapped) keys.add(this.#prefix + this.#keys.ofArguments(receiver, args));
    if (plan.options.raw) return;
    const spots = Array.from(keys, (key) => spotOf(plan, key, []));
    await Promise.all([this.#dropEverybodys(receiver, args), this.#workshop.storage.remove(spots)]);
  }

  async refresh(receiver: unknown, args: unknown[]): Promise<unknown> {
    const plan = this.#currentPlan();
    const bar = this.#barTo(plan) ?? plan.obstacle;
    if (bar === 'closed' || bar === 'raw') return this.#pass(plan, receiver, args, bar);
    const call = this.#callOf(plan, this.key(receiver, args), receiver, args);
    const refreshing =
      bar === undefined
        ? this.#calls.readOrRun({ ...call, isRefresh: true })
        : this.#workshop.storage.remove([call.spot]).then(() => this.#calls.pass(call, bar));
    return (await Promise.all([refreshing, this.#dropEverybodys(receiver, args)]))[0];
  }

  /** `repository.find.invalidate(7)` cannot see its repository, and only other processes may have called on one. */
  async #dropEverybodys(receiver: unknown, args: readonly unknown[]): Promise<void> {
    if (!this.#isWrapped || this.#whose(receiver) !== '') return;
    await this.#core.purge([{ by: 'tags', tags: [this.#tagOfCall(receiver, args)], match: 'any' }], false);
  }

  /** Common to every receiver's result for these arguments. */
  #tagOfCall(receiver: unknown, args: readonly unknown[]): string {
    return `xcache-call:${digest(this.#prefix, this.#keys.ofArguments(receiver, args))}`;
  }

  #currentPlan(): Plan {
    const known = this.#plan;
    if (known !== undefined && known.settings === this.#core.config.settings) return known;
    const plan = planFor(this.#core, this.#wish);
    if (plan.options.raw) this.#core.monitor.fail(rawLacks(plan.group, `methods, so ${plan.name} is not cached`));
    this.#plan = plan;
    return plan;
  }

  /** Why the cache is left out altogether. */
  #barTo(plan: Plan): Reason | undefined {
    if (this.#core.isClosed) return 'closed';
    if (plan.options.raw) return 'raw';
    return plan.obstacle === undefined ? undefined : plan.blindness;
  }

  /** Empty for a receiver without an id. A wrapped function's name says nothing of the class, so the key must. */
  #whose(receiver: unknown): string {
    const id = this.#keys.ofReceiver(receiver);
    if (id === '' || !this.#isWrapped || typeof receiver !== 'object' || isRecord(receiver)) return id;
    return ` of ${stringText(this.#meet(classNameOf(receiver as object), homeOf(receiver as object)))}${id}`;
  }

  #identify(receiver: unknown): string {
    const whose = this.#whose(receiver);
    const isNew = whose === '' && isObject(receiver) && !this.#seenWithoutId.has(receiver);
    if (isNew && !this.#choices.isShared) this.#noteWithoutId(receiver);
    return whose;
  }

  #noteWithoutId(receiver: object): void {
    const { names } = this.#workshop;
    const { name, className = classNameOf(receiver) } = this.#definition;
    this.#seenWithoutId.add(receiver);
    // A plain object is only where a wrapped function is kept.
    if (this.#isWrapped && isRecord(receiver)) return;
    if (this.#isWrapped) names.claimCaller(this.#prefix, name, homeOf(receiver));
    if (typeof receiver === 'object') names.claimClass(this.#choices.group, className, receiver);
  }

  #meet(className: string, prototype: object): string {
    if (this.#seenClasses.has(prototype)) return className;
    this.#seenClasses.add(prototype);
    this.#workshop.names.claimClassName(this.#prefix, this.#definition.name, className, prototype);
    return className;
  }

  #miss(call: Call): Promise<unknown> {
    return call.spot.plan.obstacle === undefined
      ? this.#calls.readOrRun(call)
      : this.#workshop.storage.readOrPass(call);
  }

  /** A plain call. Its tags matter only to a page or a cached call around it. */
  #pass(plan: Plan, receiver: unknown, args: unknown[], reason: Reason): Promise<unknown> {
    const isTagged = this.#core.inheritance.isCollecting;
    const spot = isTagged ? this.#spotOf(plan, '', receiver, args) : spotOf(plan, '', []);
    return this.#calls.pass({ spot, run: () => this.#run(receiver, args, isTagged) }, reason);
  }

  /** The function runs later, by when the caller may have changed the arguments. */
  #callOf(plan: Plan, key: string, receiver: unknown, args: unknown[]): Call {
    const kept = snapshot(args);
    const fitsKey = (list: readonly unknown[]): boolean => {
      try {
        return this.key(receiver, list) === key;
      } catch {
        return false;
      }
    };
    const run = async (): Promise<Product> => {
      // What a key option leaves out, such as a transaction, must reach the function as itself.
      const isOriginal = this.#keys.isCustom && fitsKey(args);
      // Instances are not copied, so they can still change.
      const watched = isOriginal ? args : kept;
      const didFit = fitsKey(watched);
      const product = await this.#run(receiver, isOriginal ? args : snapshot(kept), true);
      return didFit && fitsKey(watched) ? product : { ...product, flaw: 'arguments-changed' };
    };
    const spot = this.#spotOf(plan, key, receiver, args);
    const isPersonal = this.#isWrapped && this.#whose(receiver) !== '';
    const tags = isPersonal ? [...spot.tags, this.#tagOfCall(receiver, args)] : spot.tags;
    return { spot: { ...spot, tags }, isCopy: this.#choices.isCopy, run };
  }

  #spotOf(plan: Plan, key: string, receiver: unknown, args: readonly unknown[]): Spot {
    const { tags } = this.#choices;
    return spotOf(plan, key, typeof tags === 'function' ? readTags(tags.call(receiver, ...args)) : tags);
  }

  async #run(receiver: unknown, args: readonly unknown[], isTagged: boolean): Promise<Product> {
    const value = await this.#definition.fn.call(receiver, ...args);
    const tags = isTagged ? this.#choices.resultTags?.call(receiver, value, ...args) : undefined;
    return { value, tags: readTags(tags, 'resultTags') };
  }
}
