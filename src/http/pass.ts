import type { ServerResponse } from 'node:http';
import type { Rule } from '../config/settings.js';
import type { Core } from '../core/core.js';
import { passed } from '../core/events/decision.js';
import type { Reason } from '../core/events/reasons.js';
import type { XCacheError } from '../errors.js';
import type { RequestContext } from './context.js';
import type { Controls } from './control.js';
import { describeRequest, type ExpressRequest, targetOf } from './node/request.js';
import { hasHeaders, onEnd, onFinalHeaders } from './node/response.js';
import { statusHeader } from './policy/caching-headers.js';
import { withCdnHeaders } from './policy/cdn.js';
import { passStatus } from './policy/downstream.js';
import { headersInPassing } from './policy/passing.js';
import { planRequest } from './policy/request.js';
import { PAGES } from './policy/target.js';
import { invalidatedBy, isUnsafe } from './purge/unsafe-methods.js';
import { stampOnce } from './replay/replay.js';

const NO_RULE_STATUS = passStatus('no-rule');

/** Requests that the app answers unrecorded. They still get the cache's headers, and a write still purges. */
export class Pass {
  readonly #core: Core;
  readonly #controls: Controls;

  constructor(core: Core, controls: Controls) {
    this.#core = core;
    this.#controls = controls;
  }

  /** Most requests of most apps end here, so it does as little as it can. */
  withoutRule(res: ServerResponse, target: string, next: () => void): void {
    if (this.#core.config.settings.statusHeader) {
      // The first header that is set changes what Node's writeHead() accepts, so that is left to the app.
      if (hasHeaders(res)) res.setHeader('Cache-Status', NO_RULE_STATUS);
      else onFinalHeaders(res, () => res.hasHeader('cache-status') || res.setHeader('Cache-Status', NO_RULE_STATUS));
    }
    this.#core.monitor.record(passed({ group: PAGES, name: target, rule: undefined }, 'no-rule'));
    this.#tagWithoutRule(res, target, next);
  }

  toApp(context: RequestContext<Rule | undefined>, reason: Reason): void {
    context.snapshotRequest();
    const { res, request, rule, settings } = context;
    const control = this.#controls.of(res);
    control.owner = context;
    if (reason === 'bypass' || reason === 'option-failed') control.choices = undefined;
    let mayPurge = isUnsafe(request.method);
    const purgeOnce = (): void => {
      if (mayPurge && control.owner === context) this.purgeAfterWrite(context);
      mayPurge = false;
    };
    // Node makes no head for a client that has left, and the write has happened all the same.
    if (mayPurge && rule?.ttl) onEnd(res, purgeOnce);
    stampOnce(res, (own) => {
      if (control.owner !== context) return [];
      purgeOnce();
      const hasHeaders = reason !== 'disabled' && context.hasRule();
      const caching = hasHeaders ? headersInPassing(context, reason, res.statusCode, own, control) : [];
      return [...caching, ...statusHeader(passStatus(reason), own, settings)];
    });
    this.#core.monitor.record(passed({ group: PAGES, name: request.target, rule: rule?.label }, reason));
    this.#collectCdnTags(res, context.next);
  }

  /** For `headers()`, which never stores. */
  withHeadersOnly(req: ExpressRequest, res: ServerResponse, next: () => void): void {
    const { settings } = this.#core.config;
    const request = describeRequest(req, targetOf(req), req.app);
    const { rule, reason } = planRequest(request, settings.pages.match(request.target), settings);
    if (rule === undefined || reason === 'disabled') {
      if (reason === 'disabled') next();
      else this.#tagWithoutRule(res, request.target, next);
      return;
    }
    const facts = { request, rule, hasOwnKey: false, settings };
    const control = this.#controls.of(res);
    // A mounted middleware knows more, and sets the headers itself.
    stampOnce(res, (own) => (control.owner ? [] : headersInPassing(facts, reason, res.statusCode, own, control)));
    if (control.owner) next();
    else this.#core.inheritance.collect(control.tags, next);
  }

  /** It takes effect in this process before the response leaves, so the redirect that follows gets the new page. */
  purgeAfterWrite({ request, res }: RequestContext<Rule | undefined>): void {
    const core = this.#core;
    const { settings } = core.config;
    if (!isUnsafe(request.method) || !settings.purgeOnWrite || core.isClosed) return;
    core.purge(invalidatedBy(request, res, settings), false).catch((error: XCacheError) => core.monitor.fail(error));
  }

  /** The handler's own headers can make such a page public. */
  #tagWithoutRule(res: ServerResponse, target: string, next: () => void): void {
    const { settings } = this.#core.config;
    if (settings.cdn.tagHeaders.length > 0) {
      const { tags } = this.#controls.of(res);
      stampOnce(res, (own) => withCdnHeaders([], { target, tags }, own, settings));
    }
    this.#collectCdnTags(res, next);
  }

  #collectCdnTags(res: ServerResponse, next: () => void): void {
    if (this.#core.config.settings.cdn.tagHeaders.length === 0) next();
    else this.#core.inheritance.collect(this.#controls.of(res).tags, next);
  }
}
