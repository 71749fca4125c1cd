import type { Draft } from '../../core/entry.js';
import type { Reason } from '../../core/events/reasons.js';
import type { Declined, Job } from '../../core/read/read-request.js';
import type { RequestContext } from '../context.js';
import type { Control } from '../control.js';
import { hasHeaderHooks, hasTrailers } from '../node/response.js';
import { fieldsOf, type Page, type PageHead } from '../page.js';
import { cachingHeaders, statusHeader } from '../policy/caching-headers.js';
import { isNotModified } from '../policy/conditional.js';
import { type Forward, type HeaderList, missStatus, passStatus } from '../policy/downstream.js';
import { type Fields, tokensOf } from '../policy/fields.js';
import { isEventStream, isLastingRefusal, judgeResponse } from '../policy/response.js';
import { freshened, preconditionsFor, withDate } from '../policy/rfc9111/revalidation.js';
import { variantOf, varyNamesOf, varyNamesOfRule } from '../policy/variant.js';
import type { Permission, Verdict } from '../policy/verdict.js';
import { whyNotShared } from '../policy/visitor.js';
import { encodingOf, isNegotiable } from '../replay/encodings.js';
import { applyStamp, replay } from '../replay/replay.js';
import type { Budget } from './body-copy.js';
import { Capture, type CapturedHead, type Outlet } from './capture.js';
import { runWatched } from './self-fetch.js';
import { watchForStall } from './stalls.js';

/** For all the responses of this process that may never end, and are recorded in case they do. */
const STALLED_BYTES: Budget = { left: 32 * 1024 * 1024 };

/** The app answered with a 5xx that is not for the cache. */
export class AppFailure extends Error {}

export interface RunParts {
  readonly context: RequestContext;
  readonly job: Job;
  readonly control: Control;
  readonly forward: Forward;
  /** Called as soon as the response is known to stay out, which is before it leaves. */
  readonly onDeclined?: ((reason: Reason) => void) | undefined;
  /** A stored page that the app is asked to confirm. */
  readonly base: { readonly page: Page; readonly body: Buffer } | undefined;
}

type Body = Buffer | 'incomplete' | 'too-large';

/** One trip of a request through the app, and what the cache gets from it. */
export class AppRun {
  /** `late`: the app finished after its client had been given a stale copy, and the result cannot be trusted. */
  readonly result: Promise<Draft | Declined | 'late'>;
  readonly #parts: RunParts;
  readonly #capture: Capture;
  readonly #startedAt = Date.now();
  readonly #mayGainHeaders: boolean;
  #resolve: (result: Draft | Declined | 'late') => void = () => {};
  #reject: (failure: AppFailure) => void = () => {};
  #judged: { readonly page: Page; readonly permission: Permission } | undefined;
  #heldFailure: { readonly head: CapturedHead; readonly body: Buffer } | undefined;
  #isAnswered = false;
  #stallTimer: NodeJS.Timeout | undefined;

  constructor(parts: RunParts) {
    const { context, job, control } = parts;
    this.#parts = parts;
    this.result = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    for (const tag of control.tags) job.tags.add(tag);
    control.tags = job.tags;
    this.#mayGainHeaders = hasHeaderHooks(context.res);
    this.#capture = new Capture(context.res, context.settings.maxEntry, {
      holds: (status, headers) => this.#holds(status, headers),
      onSending: (head) => this.#onSending(head),
      onEnd: (head, body) => this.#onEnd(head, body),
    });
    this.#askForWholePage();
  }

  /** Hands the request to the app. */
  start(): void {
    const { context, job } = this.#parts;
    try {
      runWatched(context, this.result, () => job.releaseWaiters());
    } catch (error) {
      // Only a plain request listener throws. It would have reached the process, and still does.
      process.nextTick(() => {
        throw error;
      });
    }
  }

  /** False when the app's own response is on its way to the client already. */
  takeOver(answer: (outlet: Outlet) => void): boolean {
    if (this.#capture.isSending || this.#isAnswered) return false;
    this.#isAnswered = true;
    this.#capture.takeOver(answer);
    return true;
  }

  /** Sends the error page that was held back for a stale copy, when that copy turned out to be unusable. */
  releaseFailure(): void {
    if (this.#heldFailure) this.#answer(this.#heldFailure.head, this.#heldFailure.head, this.#heldFailure.body);
  }

  /** A 304 for the client's own copy would leave us with nothing to store, so we answer its conditions ourselves. */
  #askForWholePage(): void {
    const { context, base } = this.#parts;
    if (!this.#answersConditions()) return;
    const { headers } = context.req;
    delete headers['if-none-match'];
    delete headers['if-modified-since'];
    if (base) Object.assign(headers, preconditionsFor(base.page));
  }

  #answersConditions(): boolean {
    return this.#parts.context.request.method === 'GET' && !this.#parts.job.isLikelyDeclined;
  }

  #holds(status: number, headers: Fields): boolean {
    const { context, job, base } = this.#parts;
    if (status >= 500) return job.canServeStale();
    if (status === 304) return base !== undefined;
    if (status >= 300 || isEventStream(headers)) return false;
    return this.#answersConditions() && isNotModified(context.request.headers, headers);
  }

  #onSending(head: CapturedHead): void {
    const { context, job } = this.#parts;
    applyStamp(context.res, (own) => this.#judge(head, head, own));
    if (!this.#judged) return;
    this.#stallTimer = watchForStall(context, head.headers, job.previous !== undefined, () => {
      job.releaseWaiters();
      this.#capture.share(STALLED_BYTES);
    });
  }

  #onEnd(head: CapturedHead | undefined, body: Body): void {
    clearInterval(this.#stallTimer);
    const { base } = this.#parts;
    if (!head) this.#decline('incomplete', false);
    else if (this.#capture.isSending) this.#finish(head.status, body);
    else if (head.status >= 500) {
      this.#heldFailure = { head, body: typeof body === 'string' ? Buffer.alloc(0) : body };
      this.#fail(head.status);
    } else {
      const confirmed = head.status === 304 ? base : undefined;
      const page = confirmed ? freshened(confirmed.page, head.edits) : head;
      const content = confirmed?.body ?? body;
      if (!this.#isAnswered) this.#answer(page, head, typeof content === 'string' ? Buffer.alloc(0) : content);
      // A session cookie that would have joined the headers on their way out can no longer be seen.
      else if (this.#mayGainHeaders || content === 'incomplete') this.#resolve('late');
      else this.#judge(page, head, head.headers);
      this.#finish(page.status, content);
    }
  }

  #answer(page: PageHead, head: CapturedHead, body: Buffer): void {
    const { request, res } = this.#parts.context;
    const stamp = (own: Fields): HeaderList => this.#judge(page, head, own);
    this.takeOver((outlet) => replay(res, outlet, { request, head: page, body, stamp }));
  }

  /** Decides on the response as it leaves, and returns the cache's headers for it. */
  #judge(page: PageHead, captured: CapturedHead, own: Fields): HeaderList {
    const { context, job, control, forward } = this.#parts;
    context.recheckVisitor();
    const { rule, visitor, settings, request } = context;
    if (control.owner !== context) {
      this.#decline('nested', true);
      return [];
    }
    const now = Date.now();
    const edited = fieldsOf(page.edits);
    const fromApp = { ...captured.headers, ...edited };
    const headers = { ...fromApp, ...own };
    const circumstances = { rule, settings, request, visitor, ttl: control.ttl, requestedAt: this.#startedAt, now };
    // After a method override, this is not the answer to the request that the key describes.
    const verdict: Verdict =
      context.req.method === request.method
        ? judgeResponse({ status: page.status, headers }, circumstances)
        : { reason: 'method' };
    const followsOrigin = rule.origin && control.ttl === undefined;
    const isNegotiated =
      !verdict.reason && encodingOf(edited) === encodingOf(fromApp) && isNegotiable(fromApp, settings);
    const isTooLarge = Number(fromApp['content-length']) > settings.maxEntry;
    const refusal = verdict.reason ?? (isTooLarge ? 'too-large' : job.obstacle());

    if (verdict.reason) this.#refuse(page.status, verdict.reason);
    else if (isTooLarge) this.#decline('too-large', true);
    else {
      const named = [...tokensOf(headers.vary), ...varyNamesOfRule(rule), ...context.earlier.vary];
      const vary = varyNamesOf(named, fromApp, isNegotiated);
      const { status, statusMessage, edits } = followsOrigin ? withDate(page, headers, now) : page;
      const variant = vary.length > 0 ? variantOf(vary, request.headers, followsOrigin) : undefined;
      const servesAuthorized = verdict.servesAuthorized ?? false;
      const meta = { status, statusMessage, edits, vary, variant, isNegotiated, followsOrigin, servesAuthorized };
      this.#judged = { page: meta, permission: verdict };
    }

    // A 304 from the app stands for a 200 that would have been cacheable.
    const standsFor = page.status === 304 ? judgeResponse({ status: 200, headers }, circumstances) : verdict;
    const allowed = standsFor.reason === undefined && refusal !== 'purged' ? standsFor : undefined;
    const standing = {
      status: page.status,
      ttl: allowed?.lifetime.ttl ?? 0,
      servesAuthorized: allowed?.servesAuthorized ?? false,
      followsOrigin,
      isNegotiated,
      tags: [...job.tags],
      notShared: whyNotShared(visitor, tokensOf(headers.vary)),
    };
    const isBypass = refusal === 'logged-in' && visitor.unkeyedHeaders.length > 0;
    return [
      ...cachingHeaders(context, standing, own),
      ...(allowed && !followsOrigin ? [['Age', '0'] as const] : []),
      ...statusHeader(isBypass ? passStatus(refusal) : missStatus(forward, refusal), own, settings),
    ];
  }

  #finish(status: number, body: Body): void {
    if (typeof body === 'string') {
      if (status >= 500) this.#fail(status);
      else this.#decline(body, body === 'too-large');
      return;
    }
    // The handler may call control() right after it has sent the response.
    queueMicrotask(() => {
      const { ttl } = this.#parts.control;
      if (!this.#judged) this.#decline('incomplete', false);
      else if (ttl === 0) this.#decline('control', true);
      else if (hasTrailers(this.#parts.context.res)) this.#decline('trailers', true);
      else {
        const { page, permission } = this.#judged;
        const lifetime = ttl === undefined ? permission.lifetime : { ...permission.lifetime, ttl, isOwn: true };
        this.#resolve({ body, meta: page, tags: [], lifetime });
      }
    });
  }

  #refuse(status: number, reason: Reason): void {
    if (status >= 500) {
      this.#fail(status);
      return;
    }
    const isLasting = isLastingRefusal(status);
    if (status >= 400 && !isLasting) this.#stopTakingTurns();
    this.#decline(reason, isLasting);
  }

  /** After one error a waiter tries for the rest. After two in a row, the URL is likely to keep failing. */
  #stopTakingTurns(): void {
    const { job } = this.#parts;
    if (job.hasWaited || job.isLikelyDeclined) job.releaseWaiters();
  }

  #decline(reason: Reason, isLasting: boolean): void {
    this.#capture.stopRecording();
    this.#parts.onDeclined?.(reason);
    this.#resolve({ reason, isLasting });
  }

  #fail(status: number): void {
    this.#capture.stopRecording();
    if (!this.#parts.job.canServeStale()) this.#stopTakingTurns();
    this.#reject(new AppFailure(`the app answered with status ${status}`));
  }
}
