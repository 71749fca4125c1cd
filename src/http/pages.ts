import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Rule, Settings } from '../config/settings.js';
import type { Backend } from '../core/backend/backend.js';
import type { Core } from '../core/core.js';
import { memoryHit, passed } from '../core/events/decision.js';
import type { Reason } from '../core/events/reasons.js';
import { messageOf, XCacheError } from '../errors.js';
import { Controls } from './control.js';
import { Hits } from './hits.js';
import { type Errand, fits, Lookup, variantKey } from './lookup.js';
import type { Choices, Mount } from './mount.js';
import { type AppSettings, describeRequest, type ExpressRequest, isPlainHttp1, targetOf } from './node-request.js';
import { onEnd } from './node-response.js';
import { headersInPassing, type Passage } from './passing.js';
import { withCdnHeaders } from './policy/cdn.js';
import { passStatus } from './policy/downstream.js';
import { type LookupPlan, type PageRequest, planRequest } from './policy/request.js';
import { PAGES } from './policy/target.js';
import { stampOnce } from './replay.js';
import { keyOfBody } from './request-body.js';
import { invalidatedBy, isUnsafe } from './unsafe-methods.js';
import { statusHeader, type Visit } from './visit.js';

const NO_RULE_STATUS = passStatus('no-rule');
const LATE_TAGS =
  'control() added tags after the headers were sent, so a purge of those tags misses the copy at the CDN.';

// Once the objects of one literal have lived long, as those of misses do, V8 allocates them all in its old space, which
// costs hits a third of their speed. So what a hit allocates is a class instance, or is copied before it is kept.

/** A request at one mount. */
class Arrival {
  readonly req: ExpressRequest;
  readonly res: ServerResponse;
  readonly next: () => void;
  readonly mount: Mount;
  readonly app: AppSettings | undefined;

  constructor(req: ExpressRequest, res: ServerResponse, next: () => void, mount: Mount, app: AppSettings | undefined) {
    this.req = req;
    this.res = res;
    this.next = next;
    this.mount = mount;
    this.app = app;
  }
}

/** Decides what happens to each request: pass, hit from memory, or a lookup. */
export class Pages {
  readonly core: Core;
  readonly controls: Controls;
  readonly hits: Hits;
  readonly errands: WeakMap<IncomingMessage, Errand> = new WeakMap();
  readonly storing: Map<string, Promise<unknown>> = new Map();

  constructor(core: Core) {
    this.core = core;
    this.hits = new Hits(core);
    this.controls = new Controls(() => {
      if (core.config.settings.cdn.tagHeaders.length > 0) core.monitor.warn(LATE_TAGS);
    });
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
      this.#passWithoutRule(res, target, settings);
      this.#tagWithoutRule(res, target, next);
      return;
    }
    const app = behind ?? req.app;
    const request = describeRequest(req, target, app);
    const arrival = new Arrival(req, res, next, mount, app);
    const plan = planRequest(request, rule, settings);
    if (plan.reason !== undefined) this.#pass(arrival, request, rule, plan.reason, false);
    else if (this.core.isClosed) this.#pass(arrival, request, rule, 'closed', false);
    else if (!isPlainHttp1(req)) this.#pass(arrival, request, rule, 'odd-request', false);
    else this.#visit(arrival, request, plan, control?.choices);
  }

  /** Only the headers, for `headers()`. */
  advise(req: ExpressRequest, res: ServerResponse, next: () => void): void {
    const { settings } = this.core.config;
    const request = describeRequest(req, targetOf(req), req.app);
    const { rule, reason } = planRequest(request, settings.pages.match(request.target), settings);
    if (rule === undefined || reason === 'disabled') {
      if (reason === 'disabled') next();
      else this.#tagWithoutRule(res, request.target, next);
      return;
    }
    const passage = { request, rule, reason, hasOwnKey: false, settings };
    const control = this.controls.of(res);
    // A mounted middleware knows more, and sets the headers itself.
    stampOnce(res, (own) => (control.owner ? [] : headersInPassing(passage, res.statusCode, own, control)));
    if (control.owner) next();
    else this.core.inheritance.collect(control.tags, next);
  }

  #visit(arrival: Arrival, request: PageRequest, plan: LookupPlan, outer: Choices | undefined): void {
    const { req, res, next, mount, app } = arrival;
    const { rule, audience, target, hasBody } = plan;
    const choices = this.#choose(mount, req, outer);
    if (choices === undefined || choices.isBypassed) {
      this.#pass(arrival, request, rule, choices ? 'bypass' : 'option-failed', false);
      return;
    }
    const { settings } = this.core.config;
    const { hasOwnKey, isForced } = choices;
    const key = plan.key + choices.keyPart;
    const visit: Visit = {
      req,
      res,
      next,
      request,
      settings,
      rule,
      audience,
      target,
      key,
      hasBody,
      hasOwnKey,
      app,
      owner: arrival,
    };
    const backend = this.core.backend(settings.pages.options.driver);
    const errand = this.errands.get(req);
    if (!errand && !hasBody && !isForced && !outer && this.#sendFromMemory(visit, backend)) return;
    Object.assign(this.controls.of(res), { owner: arrival, choices });
    const kept: Visit = { ...visit, request: { ...request, headers: { ...request.headers } } };
    if (!errand) void this.#lookUp(kept, backend, isForced);
    else if (errand.key !== key) next();
    else {
      this.errands.delete(req);
      errand.arrive(kept);
    }
  }

  #choose(mount: Mount, req: IncomingMessage, outer: Choices | undefined): Choices | undefined {
    try {
      return mount.choose(req, outer);
    } catch (error) {
      this.core.monitor.fail(error as XCacheError);
      return undefined;
    }
  }

  #sendFromMemory(visit: Visit, backend: Backend): boolean {
    const { reader, monitor } = this.core;
    const { rule } = visit;
    const now = Date.now();
    let entry = reader.peek(backend, visit.key, rule, now);
    if (entry === undefined) return false;
    let stored = this.hits.storedPage(entry);
    if (!fits(stored.page, visit)) {
      const key = variantKey(stored.page, visit);
      entry = key === undefined ? undefined : reader.peek(backend, key, rule, now);
      if (entry === undefined) return false;
      stored = this.hits.storedPage(entry);
      if (!fits(stored.page, visit)) return false;
    }
    if (!this.hits.sendFromMemory(visit, backend, stored, now)) return false;
    monitor.record(memoryHit(PAGES, visit.request.target, rule.label, entry.cost));
    return true;
  }

  async #lookUp(visit: Visit, backend: Backend, isForced: boolean): Promise<void> {
    const lookup = new Lookup(this, visit, backend, isForced);
    let reason: Reason | undefined;
    try {
      const body = visit.hasBody ? await keyOfBody(visit.req, visit.res) : undefined;
      if (body && 'digest' in body) visit.key += `\nbody ${body.digest}`;
      reason = body && 'reason' in body ? body.reason : await lookup.answer();
    } catch (cause) {
      const message = `Could not use the cache for ${JSON.stringify(visit.request.target)}: ${messageOf(cause)}`;
      this.core.monitor.fail(new XCacheError('BACKEND_UNAVAILABLE', message, { cause }));
      if (!lookup.hasRun) reason = 'no-backend';
    }
    if (reason === undefined) {
      if (lookup.hasRun && !lookup.isCached && visit.res.headersSent) this.#purgeAfterWrite(visit.request, visit.res);
    } else if (!visit.res.headersSent) this.#pass(visit, visit.request, visit.rule, reason, visit.hasOwnKey);
  }

  /** Most requests of most apps end here, so it does as little as it can. */
  #passWithoutRule(res: ServerResponse, target: string, settings: Settings): void {
    if (settings.statusHeader) res.setHeader('Cache-Status', NO_RULE_STATUS);
    this.core.monitor.record(passed({ group: PAGES, name: target, rule: undefined }, 'no-rule'));
  }

  /** The handler's own headers can make such a page public. */
  #tagWithoutRule(res: ServerResponse, target: string, next: () => void): void {
    const { settings } = this.core.config;
    if (settings.cdn.tagHeaders.length > 0) {
      const { tags } = this.controls.of(res);
      stampOnce(res, (own) => withCdnHeaders([], { target, tags }, own, settings));
    }
    this.#collectCdnTags(res, next);
  }

  #collectCdnTags(res: ServerResponse, next: () => void): void {
    if (this.core.config.settings.cdn.tagHeaders.length === 0) next();
    else this.core.inheritance.collect(this.controls.of(res).tags, next);
  }

  #pass(
    arrival: Pick<Arrival, 'res' | 'next'>,
    described: PageRequest,
    rule: Rule | undefined,
    reason: Reason,
    hasOwnKey: boolean,
  ): void {
    const { settings } = this.core.config;
    const { res, next } = arrival;
    const request = { ...described };
    const control = this.controls.of(res);
    const passage: Passage | undefined =
      rule && reason !== 'disabled' ? { request, rule, reason, hasOwnKey, settings } : undefined;
    control.owner = arrival;
    if (reason === 'bypass' || reason === 'option-failed') control.choices = undefined;
    let mayPurge = isUnsafe(request.method);
    const purgeOnce = (): void => {
      if (mayPurge && control.owner === arrival) this.#purgeAfterWrite(request, res);
      mayPurge = false;
    };
    // Node makes no head for a client that has left, and the write has happened all the same.
    if (mayPurge && rule?.ttl) onEnd(res, purgeOnce);
    stampOnce(res, (own) => {
      if (control.owner !== arrival) return [];
      purgeOnce();
      const caching = passage ? headersInPassing(passage, res.statusCode, own, control) : [];
      return [...caching, ...statusHeader(passStatus(reason), own, settings)];
    });
    this.core.monitor.record(passed({ group: PAGES, name: request.target, rule: rule?.label }, reason));
    this.#collectCdnTags(res, next);
  }

  /** It takes effect in this process before the response leaves, so the redirect that follows gets the new page. */
  #purgeAfterWrite(request: PageRequest, res: ServerResponse): void {
    const { settings } = this.core.config;
    if (!isUnsafe(request.method) || !settings.purgeOnWrite || this.core.isClosed) return;
    this.core
      .purge(invalidatedBy(request, res, settings), false)
      .catch((error: XCacheError) => this.core.monitor.fail(error));
  }
}
