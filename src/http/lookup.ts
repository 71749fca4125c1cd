import type { Backend } from '../core/backend/backend.js';
import type { Core } from '../core/core.js';
import type { Draft, Entry, Tagged } from '../core/entry.js';
import { decisionOf, missed } from '../core/events/decision.js';
import type { Reason } from '../core/events/reasons.js';
import { freshUntil } from '../core/read/freshness.js';
import { type Declined, isDeclined, type Job, type ReadResult, type Served } from '../core/read/read-request.js';
import { readEntries } from '../core/storage/direct.js';
import { AppFailure, AppRun, type RunParts } from './capture/app-run.js';
import { admitVariant } from './capture/variant-limit.js';
import type { RequestContext } from './context.js';
import type { Controls } from './control.js';
import { holdOpen } from './node/half-close.js';
import { type Page, pageOf } from './page.js';
import type { Forward } from './policy/downstream.js';
import { preconditionsFor } from './policy/rfc9111/revalidation.js';
import { hostScope, PAGES, pageName } from './policy/target.js';
import { variantOf } from './policy/variant.js';
import type { BackgroundRuns } from './refresh/background-runs.js';
import type { Hits } from './replay/hits.js';

/** A variant may name further headers, and so lead to another. */
const MAX_HOPS = 4;

export interface LookupParts {
  readonly core: Core;
  readonly hits: Hits;
  readonly controls: Controls;
  readonly background: BackgroundRuns;
  /** By key: pages that their client has received, and that are still on their way into the store. */
  readonly storing: Map<string, Promise<unknown>>;
}

export function fits(page: Page, context: RequestContext): boolean {
  if (context.audience === 'authorized' && !page.servesAuthorized) return false;
  return (
    page.variant === undefined || page.variant === variantOf(page.vary, context.request.headers, page.followsOrigin)
  );
}

/** Where the request's own variant lives, given another. Undefined when they differ in more than Vary. */
export function variantKey(page: Page, context: RequestContext): string | undefined {
  if (page.variant === undefined) return undefined;
  const variant = variantOf(page.vary, context.request.headers, page.followsOrigin);
  return variant === page.variant ? undefined : `${context.key}\nvariant ${variant}`;
}

/** A request that memory could not answer at once. */
export class Lookup {
  /** Whether the request has been handed to the app. */
  hasRun = false;
  /** Ends the hold on the connection of a client that has finished sending. */
  readonly releaseSocket: () => void;
  /** Whether its response came from the cache, or went into it. */
  isCached = false;
  readonly #parts: LookupParts;
  readonly #context: RequestContext;
  readonly #backend: Backend;
  #run: AppRun | undefined;
  #finding: Promise<ReadResult | Reason> | undefined;

  constructor(parts: LookupParts, context: RequestContext, backend: Backend) {
    this.#parts = parts;
    this.#context = context;
    this.#backend = backend;
    this.releaseSocket = holdOpen(context.req.socket);
  }

  /** Resolves to a reason when the request is still unanswered, and should go to the app uncached. */
  async answer(): Promise<Reason | undefined> {
    const context = this.#context;
    const { monitor } = this.#parts.core;
    const subject = { group: PAGES, name: context.request.target, rule: context.rule.label };
    const startedAt = performance.now();
    try {
      await this.#parts.storing.get(context.key);
      this.#finding = this.#find();
      const result = await this.#finding;
      if (typeof result === 'string') return result;
      if (result.kind !== 'computed' && !(await this.#serve(result)) && !this.hasRun) return 'incomplete';
      this.isCached = result.kind !== 'computed' || result.refusal === undefined;
      monitor.record(decisionOf(subject, result), performance.now() - startedAt);
    } catch (error) {
      if (!(error instanceof AppFailure)) throw error;
      monitor.record(missed(subject, 'server-error'), performance.now() - startedAt);
    } finally {
      this.#run?.releaseFailure();
    }
    return undefined;
  }

  async #find(): Promise<ReadResult | Reason> {
    const context = this.#context;
    const { method, headers, host } = context.request;
    const partial = method === 'HEAD' ? 'head' : method === 'GET' && headers.range !== undefined ? 'range' : undefined;
    const address = { group: PAGES, name: pageName(context.target), scope: hostScope(host), tags: context.rule.tags };
    let key: string | undefined = context.key;
    for (let hop = 0; key !== undefined && hop < MAX_HOPS; hop++) {
      const subject: Tagged = { ...address, key };
      const result: ReadResult | Reason = partial
        ? ((await this.#peek(subject)) ?? partial)
        : await this.#read(subject);
      if (typeof result === 'string' || result.kind !== 'variant') return result;
      key = variantKey(pageOf(result.entry), context);
    }
    return context.audience === 'authorized' ? 'logged-in' : 'vary-star';
  }

  /** The app's answer to HEAD or Range is no page, so these neither wait for one nor make others wait. */
  async #peek(subject: Tagged): Promise<Served | undefined> {
    const isFresh = (entry: Entry): boolean => Date.now() < freshUntil(entry, this.#context.rule);
    const [entry] = (await this.#backend.use((store) => readEntries(store, [subject], isFresh))) ?? [];
    if (!entry || this.#context.isForced) return undefined;
    if (!fits(pageOf(entry), this.#context)) return { kind: 'variant', entry, from: 'backend' };
    return isFresh(entry) ? { kind: 'hit', entry, from: 'backend' } : undefined;
  }

  #read(subject: Tagged): Promise<ReadResult> {
    const context = this.#context;
    return this.#parts.core.reader.read({
      ...subject,
      backend: this.#backend,
      policy: context.rule,
      // A body cannot be sent again.
      refreshesInBackground: !context.hasBody,
      force: this.#context.isForced,
      accepts: (entry) => fits(pageOf(entry), context),
      compute: (job) => this.#compute(subject, job),
    });
  }

  async #compute(subject: Tagged, job: Job): Promise<Draft | Declined> {
    const isVariant = subject.key !== this.#context.key;
    const missKind = isVariant ? 'vary-miss' : 'uri-miss';
    const forward = this.#context.isForced ? 'request' : job.previous ? 'stale' : missKind;
    let result = job.isBackground ? 'late' : await this.#runInForeground(job, forward);
    if (result === 'late') result = await this.#runInBackground(job);
    if (isDeclined(result)) return result;
    if (!job.isBackground) this.#announceStoring();
    if (!isVariant) return result;
    const isAdmitted = await admitVariant(this.#backend, this.#context.key, subject, result.lifetime);
    return isAdmitted ? result : { reason: 'no-backend' };
  }

  /** The client's next request may arrive before the store has this page, and need not run the app again. */
  #announceStoring(): void {
    const { storing } = this.#parts;
    const { key } = this.#context;
    const stored: Promise<unknown> = Promise.allSettled([this.#finding]).then(
      () => storing.get(key) === stored && storing.delete(key),
    );
    storing.set(key, stored);
  }

  #runInForeground(job: Job, forward: Forward): AppRun['result'] {
    this.hasRun = true;
    if (this.#context.req.socket.destroyed || this.#context.res.headersSent)
      return Promise.resolve({ reason: 'incomplete' });
    this.#run = this.#start(this.#context, job, forward);
    this.releaseSocket();
    return this.#run.result;
  }

  #runInBackground(job: Job): Promise<Draft | Declined> {
    const varies = job.previous ? pageOf(job.previous).vary : [];
    return this.#parts.background.run(this.#context, varies, (copy) => this.#start(copy, job, 'stale'));
  }

  #start(context: RequestContext, job: Job, forward: Forward): AppRun {
    const control = this.#parts.controls.of(context.res);
    control.owner = context;
    const run = new AppRun({ context, job, control, forward, base: this.#baseFor(context, job) });
    run.start();
    return run;
  }

  #baseFor(context: RequestContext, { previous }: Job): RunParts['base'] {
    if (!previous || this.#context.isForced || context.request.method !== 'GET') return undefined;
    const stored = this.#parts.hits.storedPage(previous);
    const { page, encoding } = stored;
    const suitsClient = encoding === 'identity' || this.#parts.hits.encodingFor(context, stored) === encoding;
    const hasValidator = Object.keys(preconditionsFor(page)).length > 0;
    return page.followsOrigin && hasValidator && suitsClient ? { page, body: previous.body } : undefined;
  }

  async #serve(served: Served): Promise<boolean> {
    const { hits } = this.#parts;
    const context = this.#context;
    const answer = await hits.prepare(context, this.#backend, served.entry);
    if (!answer) return false;
    if (this.#run) return this.#run.takeOver((outlet) => hits.send(context, answer, served, Date.now(), outlet));
    // Earlier middleware, such as a time-out, may have answered while we waited.
    if (!context.res.headersSent) hits.send(context, answer, served, Date.now());
    return true;
  }
}
