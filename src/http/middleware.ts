import type { ServerResponse } from 'node:http';
import type { Backend } from '../core/backend/backend.js';
import type { Core } from '../core/core.js';
import { memoryHit } from '../core/events/decision.js';
import type { Reason } from '../core/events/reasons.js';
import { messageOf, XCacheError } from '../errors.js';
import { listenForSelfFetches } from './capture/self-fetch.js';
import { completeKey, takeBody } from './complete-key.js';
import { RequestContext } from './context.js';
import { type Control, Controls } from './control.js';
import { Holes } from './holes/holes.js';
import { asBorrower, mayBorrow } from './holes/shared.js';
import { Lookup } from './lookup.js';
import { type Choices, type Mount, NO_CHOICES } from './mount.js';
import { type AppSettings, describeRequest, type ExpressRequest, isPlainHttp1, targetOf } from './node/request.js';
import { keyOfBody } from './node/request-body.js';
import { pageOf } from './page.js';
import { Pass } from './pass.js';
import { fits, variantKey } from './policy/fit.js';
import { planRequest } from './policy/request.js';
import { PAGES } from './policy/target.js';
import { isUnsafe } from './purge/unsafe-methods.js';
import { BackgroundRuns } from './refresh/background-runs.js';
import { Fills } from './refresh/fills.js';
import { Hits } from './replay/hits.js';
import { FROM_MEMORY, type StoredPage } from './replay/stored-page.js';
import { UnknownCookies } from './unknown-cookies.js';

const LATE_TAGS =
  'control() added tags after the headers were sent, so a purge of those tags misses the copy at the CDN.';

/**
 * A request's way through the cache:
 *
 * 1. Pass (pass.ts). No rule covers it, or policy/ or a mount's option keeps it out. The app answers.
 * 2. Look up. Memory answers at once, without a promise. Otherwise lookup.ts reads through the core.
 * 3. On a miss, run the app and record its response (capture/), which the core stores if policy/ allows.
 *    A page that is stale runs the app with a copy of the request (refresh/).
 * 4. Send a stored page (replay/), with this visitor's text in its holes (holes/).
 */
export class PageCache {
  readonly core: Core;
  readonly controls: Controls;
  readonly hits: Hits;
  readonly holes: Holes;
  readonly pass: Pass;
  readonly background: BackgroundRuns = new BackgroundRuns();
  readonly fills: Fills = new Fills();
  readonly unknownCookies: UnknownCookies;
  readonly storing: Map<string, Promise<unknown>> = new Map();

  constructor(core: Core) {
    this.core = core;
    this.hits = new Hits(core);
    this.holes = new Holes(core);
    this.controls = new Controls(() => {
      if (core.config.settings.cdn.tagHeaders.length > 0) core.monitor.warn(LATE_TAGS);
    });
    this.unknownCookies = new UnknownCookies(core.monitor);
    this.pass = new Pass(core, this.controls, this.holes.registry);
    listenForSelfFetches();
  }

  /** `behind` is the app of a listener, which the request has not entered yet. */
  handle(req: ExpressRequest, res: ServerResponse, next: () => void, mount: Mount, behind?: AppSettings): void {
    const { settings } = this.core.config;
    const target = targetOf(req);
    const rule = settings.pages.match(target);
    const control = this.controls.find(res);
    const isTaken = control?.owner && !(control.choices && (mount.hasOptions || control.isHandedOn));
    if (res.headersSent || isTaken) {
      if (control && !res.headersSent) this.#joinListenersRun(req, res, next, control);
      next();
      return;
    }
    if (rule === undefined && settings.enabled && !isUnsafe(req.method)) {
      this.pass.withoutRule(res, target, next);
      return;
    }
    const app = behind ?? req.app;
    const context = new RequestContext(req, res, next, app, settings, rule, describeRequest(req, target, app));
    context.isAtListener = behind !== undefined;
    context.loggedIn = mount.loggedIn ?? control?.loggedIn;
    const plan = planRequest(context.request, rule, settings);
    if (plan.reason !== undefined) this.pass.unread(context, plan.reason);
    else if (this.core.isClosed) this.pass.toApp(context, 'closed');
    else if (!isPlainHttp1(req)) this.pass.toApp(context, 'odd-request');
    else if (context.hasRule()) {
      context.follow(plan);
      this.#lookUp(context, mount, control);
    }
  }

  /** `control` holds what earlier middleware, or an earlier mount, has said of this request. */
  #lookUp(context: RequestContext, mount: Mount, control: Control | undefined): void {
    const outer = control?.choices;
    const urlKey = context.key;
    let choices = NO_CHOICES;
    let reason: Reason | undefined;
    // It stands in for the listener, under the same key.
    context.isHandedOn = control?.isHandedOn === true && !mount.hasOptions;
    if (control) control.isHandedOn = false;
    try {
      choices = context.isHandedOn && outer ? outer : mount.choose(context.req, outer);
      reason = choices.isBypassed ? 'bypass' : completeKey(context, choices, control);
    } catch (error) {
      this.core.monitor.fail(error as XCacheError);
      reason = 'option-failed';
    }
    const isForCache = (reason === undefined || reason === 'logged-in') && control?.ttl !== 0;
    const borrows = isForCache && mayBorrow(context, choices) && !this.holes.registry.isEmpty;
    if (!borrows || this.background.has(context.req)) this.#answer(context, choices, reason, outer !== undefined);
    else if (context.isAtListener) this.#handOn(context, choices, 'logged-in');
    else {
      const borrower = asBorrower(context, urlKey, choices);
      void this.#borrow(borrower, () => this.#answer(context, choices, reason, outer !== undefined));
    }
  }

  #answer(context: RequestContext, choices: Choices, reason: Reason | undefined, isNested: boolean): void {
    if (reason !== undefined) {
      // A later mount's options may know better.
      if (reason === 'logged-in') this.#takeCharge(context, choices);
      this.pass.unread(context, reason);
      return;
    }
    const backend = this.#backendOf(context);
    const isBackground = this.background.has(context.req);
    // An earlier mount must see that this one has taken over, also for a hit.
    if (isNested) this.#takeCharge(context, choices);
    const mayUseMemory = !isBackground && !context.hasBody && !context.isForced;
    const stored = mayUseMemory ? this.#inMemory(context, backend) : undefined;
    if (stored && this.#sendFromMemory(context, stored)) return;
    const isForMiddleware = isBackground
      ? !this.background.expects(context)
      : stored?.page.needsMiddleware || this.holes.livesElsewhere(context.key);
    if (context.isAtListener && isForMiddleware) {
      this.#handOn(context, choices, 'hole-needs-middleware');
      return;
    }
    this.#takeCharge(context, choices);
    context.snapshotRequest();
    if (isBackground) this.background.arrive(context);
    else void this.#readThrough(context, backend, choices);
  }

  #takeCharge(context: RequestContext, choices: Choices): Control {
    return Object.assign(this.controls.of(context.res), { owner: context, choices, loggedIn: context.loggedIn });
  }

  #backendOf({ settings }: RequestContext): Backend {
    return this.core.backend(settings.pages.options.driver);
  }

  /** Holes need the middleware before the cache. `reason` stands if the request meets no `middleware()` in the app. */
  #handOn(context: RequestContext, choices: Choices, reason: Reason): void {
    this.#takeCharge(context, choices).isHandedOn = true;
    this.pass.toApp(context, reason);
  }

  /** A listener's miss has reached a middleware. If the page proves to have holes, it is stored as seen from here. */
  #joinListenersRun(req: ExpressRequest, res: ServerResponse, next: () => void, control: Control): void {
    const run = this.holes.runAwaitingMiddleware(res);
    if (!run) return;
    const { settings, rule, request, loggedIn, key } = run.context;
    const described = describeRequest(req, request.target, req.app);
    const context = new RequestContext(req, res, next, req.app, settings, rule, described);
    const plan = planRequest(described, rule, settings);
    context.loggedIn = loggedIn;
    context.snapshotRequest();
    if (plan.reason === undefined) context.follow(plan);
    let isSamePage = false;
    try {
      isSamePage = completeKey(context, control.choices ?? NO_CHOICES, control) === undefined && context.key === key;
    } catch {
      // The option has been reported where it counts.
    }
    this.holes.join(run, isSamePage ? context : undefined, this.hits.takesGzip(context));
  }

  /** Gives a logged-in visitor the anonymous page, if there is one with holes. */
  async #borrow(borrower: RequestContext | undefined, otherwise: () => void): Promise<void> {
    if (!borrower) return otherwise();
    const backend = this.#backendOf(borrower);
    const control = this.controls.find(borrower.res);
    if (control) control.owner = borrower;
    const stored = this.#inMemory(borrower, backend);
    if (stored && this.#sendFromMemory(borrower, stored)) return;
    // The anonymous page is there, and has none.
    if (stored && !stored.template) return otherwise();
    borrower.snapshotRequest();
    const lookup = new Lookup(this, borrower, backend);
    const reason = await lookup.answer().catch(() => 'no-backend');
    if (reason !== undefined && !borrower.res.headersSent) otherwise();
    lookup.releaseSocket();
  }

  /** The request's own variant, if it is fresh. */
  #inMemory(context: RequestContext, backend: Backend): StoredPage | undefined {
    const { reader } = this.core;
    const now = Date.now();
    const first = reader.peek(backend, context.key, context.rule, now);
    if (first === undefined) return undefined;
    const stored = this.hits.storedPage(first);
    if (fits(stored.page, context)) return stored;
    const key = variantKey(stored.page, context);
    const variant = key === undefined ? undefined : reader.peek(backend, key, context.rule, now);
    return variant && fits(pageOf(variant), context) ? this.hits.storedPage(variant) : undefined;
  }

  #sendFromMemory(context: RequestContext, stored: StoredPage): boolean {
    if (!this.holes.allow(stored.page, context)) return false;
    if (stored.template) void this.hits.sendFilled(context, stored, this.holes.textsFor(context), FROM_MEMORY);
    else if (!this.hits.sendFromMemory(context, stored, Date.now())) return false;
    this.core.monitor.record(memoryHit(PAGES, context.request.target, context.rule.label, stored.entry.cost));
    return true;
  }

  async #readThrough(context: RequestContext, backend: Backend, choices: Choices): Promise<void> {
    const { req, res, request } = context;
    const lookup = new Lookup(this, context, backend);
    let reason: Reason | undefined;
    try {
      const body = context.hasBody ? await keyOfBody(req, res) : undefined;
      reason = takeBody(context, body) ?? (await lookup.answer());
    } catch (cause) {
      const message = `Could not use the cache for ${JSON.stringify(request.target)}: ${messageOf(cause)}`;
      this.core.monitor.fail(new XCacheError('BACKEND_UNAVAILABLE', message, { cause }));
      if (!lookup.hasRun) reason = 'no-backend';
    }
    if (reason === 'hole-needs-middleware') this.#handOn(context, choices, reason);
    else if (reason !== undefined && !res.headersSent) this.pass.toApp(context, reason);
    lookup.releaseSocket();
  }
}
