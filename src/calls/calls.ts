import { parseTtl } from '../config/ttl.js';
import type { Core } from '../core/core.js';
import type { Draft, Entry, Lifetime } from '../core/entry.js';
import { decisionOf, memoryHit, missed, passed } from '../core/events/decision.js';
import type { Whereabouts } from '../core/memory/memory-tier.js';
import type { Declined, Job, ReadResult } from '../core/read/read-request.js';
import type { Reason } from '../core/reasons.js';
import type { SerializerRegistry } from '../serializers/registry.js';
import { messageOf, quote, XCacheError } from '../util/errors.js';
import { discardIfPromise } from '../util/promises.js';
import { asCachedCall } from './cached-call.js';
import type { Call, RunResult } from './call.js';
import { type CallPlan, mustThrow } from './plan.js';
import { Codec, tooLarge, View } from './stores/codec.js';
import { EntryStore } from './stores/entry-store.js';
import type { EntryRef } from './stores/value-store.js';
import { noteMade, verifyCall } from './verifying.js';
import { type Attempt, REENTERED, type Read, Waiting } from './waiting/waiting.js';

/** A value that is ready to be stored, or the reason why it cannot be. It has a view only if it could be serialized. */
export type Packed = { readonly view: View | undefined } & ({ readonly draft: Draft } | { readonly refusal: Reason });

/** The result of a run, kept for the caller who made it and for those who waited. */
interface Run {
  value: unknown;
  view: View | undefined;
  tags: Iterable<string>;
}

/** Cached calls: methods, fragments and `getOrSet`, on the core's read-through path. */
export class Calls {
  readonly core: Core;
  readonly codec: Codec;
  readonly entries: EntryStore;
  readonly #waiting = new Waiting();
  readonly #readEntry: Read = (attempt) => this.#readThrough(attempt, false);

  constructor(core: Core, serializers: SerializerRegistry) {
    this.core = core;
    this.codec = new Codec(core, serializers);
    this.entries = new EntryStore(this.codec);
  }

  /** Finds a fresh entry in memory, which `serve` can then hand out without waiting. */
  peek(plan: CallPlan, where: Whereabouts): Entry | undefined {
    if (plan.readSkipReason !== undefined || mustThrow(plan)) return undefined;
    const entry = this.core.reader.peek(plan.backend, where, plan.policy, Date.now());
    return entry !== undefined && this.codec.open(entry) instanceof View ? entry : undefined;
  }

  serve(plan: CallPlan, entry: Entry, isCopy: boolean): Promise<unknown> {
    this.core.monitor.record(memoryHit(plan.group, plan.name, plan.rule, entry.cost));
    return this.codec.handOut(entry.view as View, isCopy, entry);
  }

  /** Runs the function without the cache. A page or cached call around it still inherits its tags. */
  async pass({ ref, run }: Pick<Call, 'ref' | 'run'>, reason: Reason): Promise<unknown> {
    this.core.monitor.record(passed(ref.plan, reason));
    return this.runUncached(ref, run);
  }

  async runUncached(ref: EntryRef, run: Call['run']): Promise<unknown> {
    const { value, tags = [] } = await asCachedCall(run);
    this.core.inheritance.handUp([...ref.tags, ...tags]);
    return value;
  }

  async readOrRun(call: Call, read: Read = this.#readEntry): Promise<unknown> {
    const value = await this.#waiting.read(call, read);
    return value === REENTERED ? this.pass(call, 'reentered') : value;
  }

  /** Runs the function of a call that was picked for verifying, and compares its result with the stored one. */
  verify(call: Call, stored: View, entry: Entry | undefined): Promise<unknown> {
    return verifyCall(this.core, this.codec, call, stored, entry);
  }

  /**
   * Serializes a result, and reports it if that fails. The bytes are decoded again, so that a miss returns the same
   * types as a hit.
   */
  pack(ref: EntryRef, { value, ttl, flaw }: RunResult, tags: readonly string[]): Packed {
    try {
      const draft = this.codec.encode(ref.plan, value, tags, ref.id);
      const view = this.codec.decode(ref, draft.body, draft.meta);
      const lifetime = flaw ?? (ttl ? this.#lifetimeOf(ref.plan, ttl) : draft.lifetime);
      if (typeof lifetime === 'string') return { view, refusal: lifetime };
      return { view, draft: ttl ? { ...draft, lifetime } : draft };
    } catch (error) {
      this.core.monitor.fail(error as XCacheError);
      return { view: undefined, refusal: flaw ?? 'unserializable' };
    }
  }

  #lifetimeOf({ name, lifetime, policy }: CallPlan, resultTtl: () => unknown): Lifetime | Reason {
    try {
      const given = resultTtl();
      if (discardIfPromise(given)) throw new Error('it must not be async');
      if (given === undefined) return lifetime.ttl > 0 ? lifetime : 'ttl-zero';
      // An app that computes the TTL from an expiry, such as a token's, gets a negative number once that has passed.
      const ttl = typeof given === 'number' && given < 0 ? 0 : parseTtl(given, 'its result');
      if (ttl === 0) return 'ttl-zero';
      return { ...lifetime, ttl: policy.isBinding ? Math.min(ttl, policy.ttl) : ttl, isOwn: true };
    } catch (cause) {
      const message = `${quote(name)} was not stored, because its resultTtl option failed: ${messageOf(cause)}`;
      this.core.monitor.fail(new XCacheError('INVALID_ARGUMENT', message, { cause }));
      return 'option-failed';
    }
  }

  async #readThrough(call: Attempt, isRetry: boolean): Promise<unknown> {
    const { ref, isCopy } = call;
    const { group, name, key, tags, isShared, plan } = ref;
    const { backend, policy, options } = plan;
    if (options.throwErrors) await backend.acquire();
    if (mustThrow(plan)) throw backend.unavailable();
    const own: Run = { value: undefined, view: undefined, tags };
    const force = call.isRefresh === true || !options.readable;
    const compute = (job: Job): Promise<Draft | Declined> =>
      this.#compute(call, job, job.isBackground ? { ...own } : own);
    const request = {
      group,
      name,
      key,
      tags,
      isShared,
      backend,
      policy,
      force,
      verifying: call.verifying,
      compute,
      sharesFailure: true,
    };
    let result: ReadResult;
    try {
      result = await this.core.reader.read(request);
    } catch (error) {
      if (!call.isAbandoned && !call.outlives(error)) this.core.monitor.record(missed(plan, 'failed'));
      throw error;
    }
    if (call.isAbandoned) return undefined;
    const run = result.kind === 'computed' ? ((result.answer as Run | undefined) ?? own) : undefined;
    const view = result.entry ? this.codec.open(result.entry, run?.view) : run?.view;
    if (view && !(view instanceof View) && !run) {
      // We removed the unreadable entry and found another, so some process keeps writing it. Run the function without
      // the cache. Do the same once the cache is closed.
      if (isRetry || this.core.isClosed) return this.pass(call, 'unserializable');
      view.removal ??= this.#remove(ref);
      await view.removal;
      return this.#readThrough(call, true);
    }
    if (call.verifying && result.kind === 'hit' && result.from !== 'flight' && view instanceof View) {
      return this.verify(call, view, result.entry);
    }
    this.#account(ref, result, run);
    // If a refresh could not store its result, the old result must not stay in the cache.
    if (call.isRefresh && !result.entry && !this.core.isClosed) await this.#remove(ref);
    if (run && mustThrow(plan)) throw backend.unavailable();
    return view instanceof View && call.verifying !== 'trial'
      ? this.codec.handOut(view, isCopy, result.entry)
      : own.value;
  }

  async #compute({ ref, run }: Call, job: Job, own: Run): Promise<Draft | Declined> {
    const startedAt = ref.plan.verify > 0 ? performance.now() : undefined;
    const ran = await asCachedCall(run);
    if (ran.tags) for (const tag of ran.tags) job.tags.add(tag);
    const packed = this.pack(ref, ran, [...job.tags]);
    own.value = ran.value;
    own.view = packed.view;
    own.tags = job.tags;
    if (startedAt !== undefined && packed.view && 'draft' in packed) noteMade(this.core, ref, packed.view, startedAt);
    if ('draft' in packed) return packed.draft;
    const reason = packed.refusal;
    if (ran.flaw) return { reason };
    // A result that cannot be serialized cannot be copied for the callers who wait. Each of them needs its own run, so
    // `isLasting` tells the core not to make them wait for one another.
    return packed.view ? { reason, answer: own } : { reason, isLasting: true };
  }

  #account(ref: EntryRef, result: ReadResult, run: Run | undefined): void {
    const { plan } = ref;
    const { monitor, inheritance } = this.core;
    monitor.record(run && !plan.options.readable ? passed(plan, 'not-readable') : decisionOf(plan, result));
    if (run) inheritance.handUp(run.tags);
    if (result.kind === 'computed' && result.refusal === 'too-large') monitor.fail(tooLarge(ref));
  }

  #remove(ref: EntryRef): Promise<void> {
    return this.core.pending.track(this.entries.remove([ref]));
  }
}
