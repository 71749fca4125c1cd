import type { Core } from '../core/core.js';
import type { Bookmark, Draft, Entry } from '../core/entry.js';
import { decisionOf, memoryHit, missed, passed } from '../core/events/decision.js';
import type { Reason } from '../core/events/reasons.js';
import type { Declined, Job, ReadResult } from '../core/read/read-request.js';
import type { XCacheError } from '../errors.js';
import { type Codec, tooLarge, View } from './codec.js';
import { EntryShelf } from './entry-shelf.js';
import { mustThrow, type Plan } from './plan.js';
import type { Spot } from './shelf.js';

/** One run of the app's function. */
export interface Product {
  readonly value: unknown;
  readonly tags?: readonly string[] | undefined;
  /** Why the value must not be stored. */
  readonly flaw?: Reason | undefined;
}

export interface Call {
  readonly spot: Spot;
  readonly isCopy: boolean;
  /** Runs the function whatever is stored. */
  readonly isRefresh?: boolean;
  run(): Promise<Product>;
}

/** What the caller's own run left behind. */
interface OwnRun {
  value?: unknown;
  view?: View | undefined;
  tags?: Iterable<string>;
}

/** Cached calls: methods, fragments and `getOrSet`, on the core's read-through path. */
export class Calls {
  readonly core: Core;
  readonly codec: Codec;
  readonly entries: EntryShelf;

  constructor(core: Core, codec: Codec) {
    this.core = core;
    this.codec = codec;
    this.entries = new EntryShelf(codec);
  }

  /** An entry that `serve` can answer from at once. */
  peek(plan: Plan, key: string | Bookmark): Entry | undefined {
    if (plan.blindness !== undefined || mustThrow(plan)) return undefined;
    const entry = this.core.reader.peek(plan.backend, key, plan.policy, Date.now());
    return entry !== undefined && this.codec.open(entry) instanceof View ? entry : undefined;
  }

  serve(plan: Plan, entry: Entry, isCopy: boolean): Promise<unknown> {
    this.core.monitor.record(memoryHit(plan.group, plan.name, plan.rule, entry.cost));
    return this.codec.hand(entry.view as View, isCopy, entry);
  }

  /** Runs the function without the cache. What is cached around it still depends on its tags. */
  async pass({ spot, run }: Pick<Call, 'spot' | 'run'>, reason: Reason): Promise<unknown> {
    this.core.monitor.record(passed(spot.plan, reason));
    return this.runUncached(spot, run);
  }

  async runUncached(spot: Spot, run: Call['run']): Promise<unknown> {
    const { value, tags = [] } = await run();
    this.core.inheritance.handUp([...spot.tags, ...tags]);
    return value;
  }

  async readOrRun(call: Call, isRetry: boolean = false): Promise<unknown> {
    const { spot, isCopy } = call;
    const { plan } = spot;
    if (plan.options.throwErrors) await plan.backend.acquire();
    if (mustThrow(plan)) throw plan.backend.unavailable();
    const own: OwnRun = {};
    const result = await this.#read(call, own);
    const view = result.entry
      ? this.codec.open(result.entry, result.kind === 'computed' ? own.view : undefined)
      : own.view;
    if (result.kind !== 'computed' && view && !(view instanceof View)) {
      // Somebody keeps writing what this process cannot read.
      if (isRetry || this.core.isClosed) return this.pass(call, 'unserializable');
      view.removal ??= this.#remove(spot);
      await view.removal;
      return this.readOrRun(call, true);
    }
    await this.#account(call, result, own);
    return view instanceof View ? this.codec.hand(view, isCopy, result.entry) : own.value;
  }

  /** Undefined, and reported, when the value cannot be stored. Decoding it gives a miss the types of a hit. */
  pack(spot: Spot, value: unknown, tags: readonly string[]): { draft: Draft; view: View } | undefined {
    try {
      const draft = this.codec.encode(spot.plan, value, tags, spot.id);
      return { draft, view: this.codec.decode(spot, draft.body, draft.meta) };
    } catch (error) {
      this.core.monitor.fail(error as XCacheError);
      return undefined;
    }
  }

  async #read(call: Call, own: OwnRun): Promise<ReadResult> {
    const { group, name, key, tags, plan } = call.spot;
    const { backend, policy } = plan;
    const force = call.isRefresh === true || !plan.options.readable;
    const compute = (job: Job): Promise<Draft | Declined> => this.#compute(call, job, job.isBackground ? {} : own);
    try {
      return await this.core.reader.read({
        group,
        name,
        key,
        tags,
        backend,
        policy,
        force,
        compute,
        sharesFailure: true,
      });
    } catch (error) {
      this.core.monitor.record(missed(plan, 'failed'));
      throw error;
    }
  }

  async #compute({ spot, run }: Call, job: Job, own: OwnRun): Promise<Draft | Declined> {
    const { value, tags = [], flaw } = await run();
    for (const tag of tags) job.tags.add(tag);
    const packed = this.pack(spot, value, [...job.tags]);
    Object.assign(own, { value, view: packed?.view, tags: job.tags });
    if (flaw) return { reason: flaw };
    // Each waiter needs a run of its own, and should not queue for it.
    return packed?.draft ?? { reason: 'unserializable', isLasting: true };
  }

  async #account({ spot, isRefresh }: Call, result: ReadResult, own: OwnRun): Promise<void> {
    const { plan } = spot;
    const { monitor, inheritance } = this.core;
    const isUnread = result.kind === 'computed' && !plan.options.readable;
    monitor.record(isUnread ? passed(plan, 'not-readable') : decisionOf(plan, result));
    if (result.kind !== 'computed') return;
    inheritance.handUp(own.tags ?? []);
    if (result.refusal === 'too-large') monitor.fail(tooLarge(spot));
    // A refresh whose result was declined must not leave the old one behind.
    if (isRefresh && !result.entry && !this.core.isClosed) await this.#remove(spot);
    if (mustThrow(plan)) throw plan.backend.unavailable();
  }

  #remove(spot: Spot): Promise<void> {
    return this.core.pending.track(this.entries.remove([spot]));
  }
}
