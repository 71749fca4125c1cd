import type { Call, RunResult } from '../calls/call.js';
import type { Calls } from '../calls/calls.js';
import { type CallOptions, type CallPlan, planFor } from '../calls/plan.js';
import type { Storage } from '../calls/storage.js';
import { rawLacks } from '../calls/stores/raw-store.js';
import { type EntryRef, entryRefOf } from '../calls/stores/value-store.js';
import type { Core } from '../core/core.js';
import { readTags } from '../core/invalidation/tags.js';
import type { Verifying } from '../core/read/read-request.js';
import type { Reason } from '../core/reasons.js';
import { chooseVerifying } from '../core/verify/verifier.js';
import { XCacheError } from '../util/errors.js';
import { isObject } from '../util/objects.js';
import { discardIfPromise } from '../util/promises.js';
import type { Definition } from './definition.js';
import type { KeyMemo, KeyMemos } from './keys/key-memo.js';
import { MethodKeys } from './keys/method-keys.js';
import type { Names } from './keys/names.js';
import type { CheckedOptions } from './options.js';
import { snapshot } from './snapshot.js';

/** What all the methods of one cache share. */
export interface MethodParts {
  readonly calls: Calls;
  readonly storage: Storage;
  readonly names: Names;
  readonly memos: KeyMemos;
}

/** One function under one name. */
export class CachedMethod {
  readonly #parts: MethodParts;
  readonly #core: Core;
  readonly #calls: Calls;
  readonly #definition: Definition;
  readonly #options: CheckedOptions;
  readonly #callOptions: CallOptions;
  readonly #keys: MethodKeys;
  readonly #memo: KeyMemo = new Map();
  #plan: CallPlan | undefined;

  constructor(parts: MethodParts, definition: Definition) {
    const { name, inheritedNames = [], options } = definition;
    const { group, ttl, resultTtl } = options;
    this.#parts = parts;
    this.#calls = parts.calls;
    this.#core = parts.calls.core;
    this.#definition = definition;
    this.#options = options;
    this.#callOptions = { group, name, ttl, inheritedNames, isSoleWriter: true, hasResultTtl: resultTtl !== undefined };
    this.#keys = new MethodKeys(parts.names, definition);
  }

  /**
   * Calls the method through the cache. Errors become rejections. It is not `async`, which saves a promise on each hit.
   */
  call(receiver: unknown, args: unknown[]): Promise<unknown> {
    try {
      const plan = this.#currentPlan();
      const passReason = this.#reasonToPass(plan, receiver, args);
      if (passReason !== undefined) return this.#pass(plan, receiver, args, passReason);
      const verifying = chooseVerifying(plan.verify);
      const place = receiver === undefined && args.length === 1 && !verifying ? this.#memo.get(args[0]) : undefined;
      const entry = place && this.#calls.peek(plan, place);
      return entry
        ? this.#calls.serve(plan, entry, this.#options.isCopy)
        : this.#lookUp(plan, receiver, args, verifying);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  key(receiver: unknown, args: readonly unknown[]): string {
    return this.#keys.key(receiver, args);
  }

  async invalidate(receiver: unknown, args: readonly unknown[]): Promise<void> {
    const plan = this.#currentPlan();
    const keys = new Set([this.key(receiver, args)]);
    // When `invalidate` is used as an event listener, `this` is the emitter, which may have an id. So the key without a
    // receiver is dropped too.
    if (this.#keys.isWrapped) keys.add(this.#keys.key(receiver, args, ''));
    if (plan.options.raw) return;
    const refs = Array.from(keys, (key) => entryRefOf(plan, key, []));
    await Promise.all([this.#dropForEveryReceiver(receiver, args), this.#parts.storage.remove(refs)]);
  }

  async refresh(receiver: unknown, args: unknown[]): Promise<unknown> {
    const plan = this.#currentPlan();
    const passReason = this.#reasonToPass(plan, receiver, args) ?? plan.writeSkipReason;
    if (passReason === 'closed' || passReason === 'raw' || passReason === 'bypass')
      return this.#pass(plan, receiver, args, passReason);
    const { key, receiverPart, doubt } = this.#keys.ofCall(receiver, args);
    const call = this.#callOf(plan, key, receiverPart, receiver, args);
    const writeSkipReason = passReason ?? doubt ?? this.#keys.doubtOnMiss(receiver, args, receiverPart);
    const refreshing =
      writeSkipReason === undefined
        ? this.#calls.readOrRun({ ...call, isRefresh: true })
        : this.#parts.storage.remove([call.ref]).then(() => this.#calls.pass(call, writeSkipReason));
    return (await Promise.all([refreshing, this.#dropForEveryReceiver(receiver, args)]))[0];
  }

  /**
   * When a wrapped function's `invalidate` or `refresh` has no receiver with an id, this drops every receiver's result
   * for the arguments, since `repository.find.invalidate(7)` cannot see which repository is meant. We purge by a tag,
   * because the receivers may be in other processes.
   */
  async #dropForEveryReceiver(receiver: unknown, args: readonly unknown[]): Promise<void> {
    if (!this.#keys.isWrapped || this.#keys.receiverPart(receiver) !== '') return;
    await this.#core.purge([{ by: 'tags', tags: [this.#keys.tagOfCall(receiver, args)], match: 'any' }], false);
  }

  #currentPlan(): CallPlan {
    const known = this.#plan;
    if (known !== undefined && known.settings === this.#core.config.settings) return known;
    const plan = planFor(this.#core, this.#callOptions);
    if (plan.options.raw) this.#core.monitor.fail(rawLacks(plan.group, `methods, so ${plan.name} is not cached`));
    if (plan.writeSkipReason === 'no-rule' && !this.#hasSiblingWithRule()) this.#parts.storage.warnOfMissingRule(plan);
    this.#plan = plan;
    return plan;
  }

  #hasSiblingWithRule(): boolean {
    const rules = this.#core.config.settings.group(this.#options.group);
    return this.#definition.siblings?.().some((name) => rules.match(name) !== undefined) === true;
  }

  /** The reason why this call neither reads nor stores, if there is one. */
  #reasonToPass(plan: CallPlan, receiver: unknown, args: readonly unknown[]): Reason | undefined {
    if (this.#core.isClosed) return 'closed';
    if (plan.options.raw) return 'raw';
    if (this.#options.bypass !== undefined && this.#isBypassed(receiver, args)) return 'bypass';
    return plan.writeSkipReason === undefined ? undefined : plan.readSkipReason;
  }

  #isBypassed(receiver: unknown, args: readonly unknown[]): boolean {
    const verdict = this.#options.bypass?.call(receiver, ...args);
    if (!discardIfPromise(verdict)) return Boolean(verdict);
    throw new XCacheError('INVALID_ARGUMENT', `The bypass option of ${this.#definition.name} must not be async.`);
  }

  #lookUp(plan: CallPlan, receiver: unknown, args: unknown[], verifying: Verifying | undefined): Promise<unknown> {
    const { key, receiverPart, doubt } = this.#keys.ofCall(receiver, args);
    if (doubt !== undefined) return this.#pass(plan, receiver, args, doubt);
    const entry = verifying ? undefined : this.#calls.peek(plan, key);
    if (entry === undefined) return this.#miss(plan, key, receiverPart, receiver, args, verifying);
    if (receiver === undefined && args.length === 1 && !this.#keys.isCustom) {
      this.#parts.memos.remember(this.#memo, args[0], this.#core.memory.placeOf(key));
    }
    return this.#calls.serve(plan, entry, this.#options.isCopy);
  }

  #miss(
    plan: CallPlan,
    key: string,
    receiverPart: string,
    receiver: unknown,
    args: unknown[],
    verifying?: Verifying,
  ): Promise<unknown> {
    const doubt = this.#keys.doubtOnMiss(receiver, args, receiverPart);
    if (doubt !== undefined) return this.#pass(plan, receiver, args, doubt);
    const plain = this.#callOf(plan, key, receiverPart, receiver, args);
    const call = verifying ? { ...plain, verifying } : plain;
    return plan.writeSkipReason === undefined ? this.#calls.readOrRun(call) : this.#parts.storage.readOrPass(call);
  }

  /**
   * Runs the function without the cache. Its tags are computed only if a page or a cached call around it will inherit
   * them.
   */
  #pass(plan: CallPlan, receiver: unknown, args: unknown[], reason: Reason): Promise<unknown> {
    const isTagged = this.#core.inheritance.isCollecting;
    const ref = isTagged ? this.#entryRefOf(plan, '', '', receiver, args) : entryRefOf(plan, '', []);
    return this.#calls.pass({ ref, run: () => this.#run(receiver, args, isTagged) }, reason);
  }

  #callOf(plan: CallPlan, key: string, receiverPart: string, receiver: unknown, args: unknown[]): Call {
    const canChange = receiver !== undefined || this.#keys.isCustom || args.some(isObject);
    return {
      ref: this.#entryRefOf(plan, key, receiverPart, receiver, args),
      isCopy: this.#options.isCopy,
      inputs: receiver === undefined ? args : [...args, receiver],
      run: canChange ? this.#watchedRun(key, receiver, args) : () => this.#run(receiver, args, true),
    };
  }

  /**
   * Guards against arguments that change during the call. The function starts only after the lookup, and the caller may
   * change them before then. So the function gets a copy, and its result is stored only if the arguments still give the
   * same key.
   */
  #watchedRun(key: string, receiver: unknown, args: unknown[]): Call['run'] {
    const kept = snapshot(args);
    const fitsKey = (list: readonly unknown[]): boolean => {
      try {
        return this.key(receiver, list) === key;
      } catch {
        return false;
      }
    };
    return async () => {
      // With a key option, the function gets the original arguments, because one that the key omits, such as a
      // transaction, must not be copied.
      const isOriginal = this.#keys.isCustom && fitsKey(args);
      // Class instances are not copied, so the key is checked both before and after the run.
      const watched = isOriginal ? args : kept;
      const didFit = isOriginal || fitsKey(watched);
      const ran = await this.#run(receiver, isOriginal ? args : snapshot(kept), true);
      return didFit && fitsKey(watched) ? ran : { ...ran, flaw: 'arguments-changed' };
    };
  }

  #entryRefOf(
    plan: CallPlan,
    key: string,
    receiverPart: string,
    receiver: unknown,
    args: readonly unknown[],
  ): EntryRef {
    const { tags } = this.#options;
    const own = typeof tags === 'function' ? readTags(tags.call(receiver, ...args)) : tags;
    const isPersonal = this.#keys.isWrapped && receiverPart !== '';
    return entryRefOf(plan, key, isPersonal ? [...own, this.#keys.tagOfCall(receiver, args)] : own);
  }

  async #run(receiver: unknown, args: readonly unknown[], isTagged: boolean): Promise<RunResult> {
    const { resultTags, resultTtl } = this.#options;
    const value = await this.#definition.fn.call(receiver, ...args);
    return {
      value,
      tags: resultTags && isTagged ? readTags(resultTags.call(receiver, value, ...args), 'resultTags') : undefined,
      ttl: resultTtl && (() => resultTtl.call(receiver, value, ...args)),
    };
  }
}
