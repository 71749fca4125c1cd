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
import { Lookup } from './lookup.js';
import { type Mount, NO_CHOICES } from './mount.js';
import { type AppSettings, describeRequest, type ExpressRequest, isPlainHttp1, targetOf } from './node/request.js';
import { keyOfBody } from './node/request-body.js';
import { Pass } from './pass.js';
import { fits, variantKey } from './policy/fit.js';
import { planRequest } from './policy/request.js';
import { PAGES } from './policy/target.js';
import { isUnsafe } from './purge/unsafe-methods.js';
import { BackgroundRuns } from './refresh/background-runs.js';
import { Fills } from './refresh/fills.js';
import { Hits } from './replay/hits.js';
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
 * 4. Send a stored page (replay/).
 */
export class PageCache {
  readonly core: Core;
  readonly controls: Controls;
  readonly hits: Hits;
  readonly pass: Pass;
  readonly background: BackgroundRuns = new BackgroundRuns();
  readonly fills: Fills = new Fills();
  readonly unknownCookies: UnknownCookies;
  readonly storing: Map<string, Promise<unknown>> = new Map();

  constructor(core: Core) {
    this.core = core;
    this.hits = new Hits(core);
    this.controls = new Controls(() => {
      if (core.config.settings.cdn.tagHeaders.length > 0) core.monitor.warn(LATE_TAGS);
    });
    this.unknownCookies = new UnknownCookies(core.monitor);
    this.pass = new Pass(core, this.controls);
    listenForSelfFetches();
  }

  /** `behind` is the app of a listener, which the request has not entered yet. */
  handle(req: ExpressRequest, res: ServerResponse, next: () => void, mount: Mount, behind?: AppSettings): void {
    const { settings } = this.core.config;
    const target = targetOf(req);
    const rule = settings.pages.match(target);
    const control = this.controls.find(res);
    if (res.headersSent || (control?.owner && !(control.choices && mount.hasOptions))) {
      next();
      return;
    }
    if (rule === undefined && settings.enabled && !isUnsafe(req.method)) {
      this.pass.withoutRule(res, target, next);
      return;
    }
    const app = behind ?? req.app;
    const context = new RequestContext(req, res, next, app, settings, rule, describeRequest(req, target, app));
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
    let choices = NO_CHOICES;
    let reason: Reason | undefined;
    try {
      choices = mount.choose(context.req, outer);
      reason = choices.isBypassed ? 'bypass' : completeKey(context, choices, control);
    } catch (error) {
      this.core.monitor.fail(error as XCacheError);
      reason = 'option-failed';
    }
    if (reason !== undefined) {
      // A later mount's options may know better.
      if (reason === 'logged-in') Object.assign(this.controls.of(context.res), { choices, loggedIn: context.loggedIn });
      this.pass.unread(context, reason);
      return;
    }
    const backend = this.core.backend(context.settings.pages.options.driver);
    const isBackground = this.background.has(context.req);
    const mayUseMemory = !isBackground && !context.hasBody && !context.isForced && !outer;
    if (mayUseMemory && this.#sendFromMemory(context, backend)) return;
    Object.assign(this.controls.of(context.res), { owner: context, choices, loggedIn: context.loggedIn });
    context.snapshotRequest();
    if (isBackground) this.background.arrive(context);
    else void this.#readThrough(context, backend);
  }

  #sendFromMemory(context: RequestContext, backend: Backend): boolean {
    const { reader, monitor } = this.core;
    const { rule } = context;
    const now = Date.now();
    let entry = reader.peek(backend, context.key, rule, now);
    if (entry === undefined) return false;
    let stored = this.hits.storedPage(entry);
    if (!fits(stored.page, context)) {
      const key = variantKey(stored.page, context);
      entry = key === undefined ? undefined : reader.peek(backend, key, rule, now);
      if (entry === undefined) return false;
      stored = this.hits.storedPage(entry);
      if (!fits(stored.page, context)) return false;
    }
    if (!this.hits.sendFromMemory(context, stored, now)) return false;
    monitor.record(memoryHit(PAGES, context.request.target, rule.label, entry.cost));
    return true;
  }

  async #readThrough(context: RequestContext, backend: Backend): Promise<void> {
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
    if (reason !== undefined && !res.headersSent) this.pass.toApp(context, reason);
    lookup.releaseSocket();
  }
}
