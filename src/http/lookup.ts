import type { IncomingMessage } from 'node:http';
import type { Backend } from '../core/backend/backend.js';
import type { Core } from '../core/core.js';
import type { Draft, Entry, Tagged } from '../core/entry.js';
import { decisionOf, missed } from '../core/events/decision.js';
import type { Reason } from '../core/events/reasons.js';
import { freshUntil } from '../core/read/freshness.js';
import { type Declined, isDeclined, type Job, type ReadResult, type Served } from '../core/read/read-request.js';
import { readEntries } from '../core/storage/direct.js';
import type { Controls } from './control.js';
import { detach } from './detached.js';
import type { Hits } from './hits.js';
import { preconditionsFor } from './origin/revalidation.js';
import { OriginFailure, OriginRun, type RunParts } from './origin-run.js';
import { type Page, pageOf } from './page.js';
import type { Forward } from './policy/downstream.js';
import { hostScope, PAGES, pageName } from './policy/target.js';
import { variantOf } from './policy/variant.js';
import { admitVariant } from './variant-limit.js';
import type { Visit } from './visit.js';

/** A variant may name further headers, and so lead to another. */
const MAX_HOPS = 4;

/** A background refresh on its way through the app to the mount that asked for it. */
export interface Errand {
  readonly key: string;
  arrive(visit: Visit): void;
}

export interface LookupParts {
  readonly core: Core;
  readonly hits: Hits;
  readonly controls: Controls;
  readonly errands: WeakMap<IncomingMessage, Errand>;
  /** By key: pages that their client has received, and that are still on their way into the store. */
  readonly storing: Map<string, Promise<unknown>>;
}

export function fits(page: Page, visit: Visit): boolean {
  if (visit.audience === 'authorized' && !page.servesAuthorized) return false;
  return page.variant === undefined || page.variant === variantOf(page.vary, visit.request.headers, page.followsOrigin);
}

/** Where the visit's own variant lives, given another. Undefined when they differ in more than Vary. */
export function variantKey(page: Page, visit: Visit): string | undefined {
  if (page.variant === undefined) return undefined;
  const variant = variantOf(page.vary, visit.request.headers, page.followsOrigin);
  return variant === page.variant ? undefined : `${visit.key}\nvariant ${variant}`;
}

/** A request that memory could not answer at once. */
export class Lookup {
  /** Whether the request has been handed to the app. */
  hasRun = false;
  /** Whether its response came from the cache, or went into it. */
  isCached = false;
  readonly #parts: LookupParts;
  readonly #visit: Visit;
  readonly #backend: Backend;
  readonly #isForced: boolean;
  #run: OriginRun | undefined;
  #finding: Promise<ReadResult | Reason> | undefined;

  constructor(parts: LookupParts, visit: Visit, backend: Backend, isForced: boolean) {
    this.#parts = parts;
    this.#visit = visit;
    this.#backend = backend;
    this.#isForced = isForced;
  }

  /** Resolves to a reason when the request is still unanswered, and should go to the app uncached. */
  async answer(): Promise<Reason | undefined> {
    const visit = this.#visit;
    const { monitor } = this.#parts.core;
    const subject = { group: PAGES, name: visit.request.target, rule: visit.rule.label };
    try {
      await this.#parts.storing.get(visit.key);
      this.#finding = this.#find();
      const result = await this.#finding;
      if (typeof result === 'string') return result;
      if (result.kind !== 'computed' && !(await this.#serve(result)) && !this.hasRun) return 'incomplete';
      this.isCached = result.kind !== 'computed' || result.refusal === undefined;
      monitor.record(decisionOf(subject, result));
    } catch (error) {
      if (!(error instanceof OriginFailure)) throw error;
      monitor.record(missed(subject, 'server-error'));
    } finally {
      this.#run?.releaseFailure();
    }
    return undefined;
  }

  async #find(): Promise<ReadResult | Reason> {
    const visit = this.#visit;
    const { method, headers, host } = visit.request;
    const partial = method === 'HEAD' ? 'head' : method === 'GET' && headers.range !== undefined ? 'range' : undefined;
    const address = { group: PAGES, name: pageName(visit.target), scope: hostScope(host), tags: visit.rule.tags };
    let key: string | undefined = visit.key;
    for (let hop = 0; key !== undefined && hop < MAX_HOPS; hop++) {
      const subject: Tagged = { ...address, key };
      const result: ReadResult | Reason = partial
        ? ((await this.#peek(subject)) ?? partial)
        : await this.#read(subject);
      if (typeof result === 'string' || result.kind !== 'variant') return result;
      key = variantKey(pageOf(result.entry), visit);
    }
    return visit.audience === 'authorized' ? 'logged-in' : 'vary-star';
  }

  /** The app's answer to HEAD or Range is no page, so these neither wait for one nor make others wait. */
  async #peek(subject: Tagged): Promise<Served | undefined> {
    const isFresh = (entry: Entry): boolean => Date.now() < freshUntil(entry, this.#visit.rule);
    const [entry] = (await this.#backend.use((store) => readEntries(store, [subject], isFresh))) ?? [];
    if (!entry || this.#isForced) return undefined;
    if (!fits(pageOf(entry), this.#visit)) return { kind: 'variant', entry, from: 'backend' };
    return isFresh(entry) ? { kind: 'hit', entry, from: 'backend' } : undefined;
  }

  #read(subject: Tagged): Promise<ReadResult> {
    const visit = this.#visit;
    return this.#parts.core.reader.read({
      ...subject,
      backend: this.#backend,
      policy: visit.rule,
      // A body cannot be sent again.
      refreshesInBackground: !visit.hasBody,
      force: this.#isForced,
      accepts: (entry) => fits(pageOf(entry), visit),
      compute: (job) => this.#compute(subject, job),
    });
  }

  async #compute(subject: Tagged, job: Job): Promise<Draft | Declined> {
    const isVariant = subject.key !== this.#visit.key;
    const missKind = isVariant ? 'vary-miss' : 'uri-miss';
    const forward = this.#isForced ? 'request' : job.previous ? 'stale' : missKind;
    let result = job.isBackground ? 'late' : await this.#runInForeground(job, forward);
    if (result === 'late') result = await this.#runDetached(job);
    if (isDeclined(result)) return result;
    if (!job.isBackground) this.#announceStoring();
    if (!isVariant) return result;
    const isAdmitted = await admitVariant(this.#backend, this.#visit.key, subject, result.lifetime);
    return isAdmitted ? result : { reason: 'no-backend' };
  }

  /** The client's next request may arrive before the store has this page, and need not run the app again. */
  #announceStoring(): void {
    const { storing } = this.#parts;
    const { key } = this.#visit;
    const stored: Promise<unknown> = Promise.allSettled([this.#finding]).then(
      () => storing.get(key) === stored && storing.delete(key),
    );
    storing.set(key, stored);
  }

  #runInForeground(job: Job, forward: Forward): OriginRun['result'] {
    this.hasRun = true;
    if (this.#visit.req.socket.destroyed || this.#visit.res.headersSent)
      return Promise.resolve({ reason: 'incomplete' });
    this.#run = this.#start(this.#visit, job, forward);
    return this.#run.result;
  }

  #runDetached(job: Job): Promise<Draft | Declined> {
    const { key, hasBody } = this.#visit;
    if (hasBody) return Promise.resolve({ reason: 'incomplete' });
    const copy = detach(this.#visit, job.previous ? pageOf(job.previous).vary : []);
    return new Promise<Draft | Declined>((resolve, reject) => {
      const unreached = (): void => {
        reject(
          new OriginFailure(
            `a copy of the request without credentials did not reach the cache's middleware under the same key (status ${copy.res.statusCode})`,
          ),
        );
      };
      const arrive = (visit: Visit): void => {
        copy.res.off('close', unreached);
        const run = this.#start(visit, job, 'stale');
        run.result
          .then((result) => resolve(result === 'late' ? { reason: 'incomplete' } : result), reject)
          .finally(() => {
            if (!copy.res.writableEnded) copy.abort();
          });
      };
      copy.res.once('close', unreached);
      this.#parts.errands.set(copy.req, { key, arrive });
      copy.start();
    });
  }

  #start(visit: Visit, job: Job, forward: Forward): OriginRun {
    const control = this.#parts.controls.of(visit.res);
    control.owner = visit.owner;
    const run = new OriginRun({ visit, job, control, forward, base: this.#baseFor(visit, job) });
    try {
      visit.next();
    } catch (error) {
      // Only a plain request listener throws. It would have reached the process, and still does.
      process.nextTick(() => {
        throw error;
      });
    }
    return run;
  }

  #baseFor(visit: Visit, { previous }: Job): RunParts['base'] {
    if (!previous || this.#isForced || visit.request.method !== 'GET') return undefined;
    const stored = this.#parts.hits.storedPage(previous);
    const { page, encoding } = stored;
    const suitsClient = encoding === 'identity' || this.#parts.hits.encodingFor(visit, stored) === encoding;
    const hasValidator = Object.keys(preconditionsFor(page)).length > 0;
    return page.followsOrigin && hasValidator && suitsClient ? { page, body: previous.body } : undefined;
  }

  async #serve(served: Served): Promise<boolean> {
    const { hits } = this.#parts;
    const visit = this.#visit;
    const answer = await hits.prepare(visit, this.#backend, served.entry);
    if (!answer) return false;
    if (this.#run) return this.#run.takeOver((outlet) => hits.send(visit, answer, served, Date.now(), outlet));
    // Earlier middleware, such as a time-out, may have answered while we waited.
    if (!visit.res.headersSent) hits.send(visit, answer, served, Date.now());
    return true;
  }
}
