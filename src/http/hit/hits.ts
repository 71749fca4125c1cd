import type { ServerResponse } from 'node:http';
import type { Backend } from '../../core/backend/backend.js';
import type { Core } from '../../core/core.js';
import type { Entry } from '../../core/entry.js';
import { memoryHit } from '../../core/events/decision.js';
import type { Served } from '../../core/read/read-request.js';
import type { Exchanges, Stamp, Visit } from '../exchange.js';
import type { RequestFacts } from '../facts.js';
import { isConditional } from '../headers/conditional.js';
import { linesOf } from '../headers/fields.js';
import type { Holes } from '../holes/holes.js';
import { asError, type Template } from '../holes/template.js';
import { takesReadyHead } from '../node/ready-head.js';
import type { Outlet } from '../node/tap.js';
import { type Page, pageOf } from '../page.js';
import { variantKey } from '../page-key.js';
import { PAGES } from '../request/target.js';
import { fits, ownVariant } from '../request/variant.js';
import { encodedBody } from './encoded-body.js';
import { chooseEncoding, type Encoding, takesGzip } from './encodings.js';
import { type Replay, replay } from './replay.js';
import { FROM_MEMORY, type Representation, type Serving, StoredPage } from './stored-page.js';

interface Answer {
  readonly stored: StoredPage;
  readonly representation: Representation;
  /** One piece, unless the page has holes. */
  readonly body: readonly Buffer[];
}

/** Turns a page's entry into a response, in the encoding that the client takes. */
export class Hits {
  readonly #core: Core;
  readonly #exchanges: Exchanges;
  readonly #holes: Holes;

  constructor(core: Core, exchanges: Exchanges, holes: Holes) {
    this.#core = core;
    this.#exchanges = exchanges;
    this.#holes = holes;
  }

  storedPage(entry: Entry): StoredPage {
    if (entry.view !== undefined) return entry.view as StoredPage;
    const stored = new StoredPage(entry);
    this.#core.memory.attach(entry, stored, stored.bytes);
    return stored;
  }

  /** The request's own variant, if memory holds a fresh copy of it. */
  inMemory({ plan }: Visit): StoredPage | undefined {
    const { reader } = this.#core;
    const backend = this.#core.backend(plan.settings.pages.options.driver);
    const now = Date.now();
    const first = reader.peek(backend, plan.key, plan.rule, now);
    if (first === undefined) return undefined;
    if (fits(pageOf(first), plan)) return this.storedPage(first);
    const variant = ownVariant(pageOf(first), plan);
    const entry =
      variant === undefined ? undefined : reader.peek(backend, variantKey(plan.key, variant), plan.rule, now);
    return entry && fits(pageOf(entry), plan) ? this.storedPage(entry) : undefined;
  }

  /** Whether a stored page may answer this request, at this mount. */
  suits(page: Page, visit: Visit): boolean {
    return fits(page, visit.plan) && this.canSend(page, visit);
  }

  /** A listener cannot send a page that needs middleware, and a logged-in visitor may borrow only a page with holes. */
  canSend(page: Page, { role, plan }: Visit): boolean {
    if (page.needsMiddleware && role === 'listener') return false;
    return page.holes ? this.#holes.lackedBy(page) === undefined : plan.action !== 'borrow';
  }

  /** Sends most hits, without making a promise. False when the encoding that the client takes has not been made yet. */
  sendFromMemory(visit: Visit, stored: StoredPage): boolean {
    const { request, rule } = visit.plan;
    if (stored.template) this.#sendFilled(visit, stored, stored.template, FROM_MEMORY);
    else {
      const representation = stored.representation(this.encodingFor(visit.plan, stored));
      const { body } = representation;
      if (body === undefined) return false;
      this.#send(visit, { stored, representation, body: [body] }, FROM_MEMORY);
    }
    this.#core.monitor.record(memoryHit(PAGES, request.target, rule.label, stored.entry.cost));
    return true;
  }

  /** False when the stored bytes cannot be decoded. */
  async serve(visit: Visit, backend: Backend, served: Served): Promise<boolean> {
    const stored = this.storedPage(served.entry);
    const answer = stored.template ? undefined : await this.#encoded(visit, stored, backend);
    // Earlier middleware, such as a time-out, may have answered while we waited.
    if (visit.res.headersSent) return true;
    if (stored.template) this.#sendFilled(visit, stored, stored.template, served);
    else if (answer) this.#send(visit, answer, served);
    return stored.template !== undefined || answer !== undefined;
  }

  /** Prepares a stale page for a request whose own run has failed or is late, and gives it to `replace` to send. */
  async standIn(
    visit: Visit,
    backend: Backend,
    served: Served,
    replace: (stamp: Stamp, send: (outlet: Outlet) => void) => boolean,
  ): Promise<boolean> {
    const { res, plan } = visit;
    const stored = this.storedPage(served.entry);
    const appsCookies = linesOf(res.getHeader('set-cookie'));
    const answer = await (stored.template
      ? Promise.resolve(this.#filled(visit, stored, stored.template)).catch(() => undefined)
      : this.#encoded(visit, stored, backend));
    if (!answer) return false;
    // The app's headers are about to be dropped, but a token in a hole's text is of no use without the hole's cookie.
    const holesCookies = stored.template
      ? linesOf(res.getHeader('set-cookie')).filter((line) => !appsCookies.includes(line))
      : [];
    return replace(stored.stamp(plan, served, Date.now()), (outlet) => {
      for (const line of holesCookies) res.appendHeader('Set-Cookie', line);
      replay(res, outlet, replayOf(visit, answer));
    });
  }

  encodingFor(facts: RequestFacts, stored: StoredPage): Encoding {
    if (!stored.offersEncodings) return stored.encoding;
    if (stored.template) return takesGzip(facts) ? 'gzip' : 'identity';
    return facts.request.headers.range === undefined ? chooseEncoding(facts, stored.encoding) : 'identity';
  }

  async #encoded({ plan }: Visit, stored: StoredPage, backend: Backend): Promise<Answer | undefined> {
    const encoding = this.encodingFor(plan, stored);
    const representation = stored.representation(encoding);
    if (!representation.body)
      representation.making ??= encodedBody(this.#core, stored, encoding, backend).catch(() => undefined);
    const body = representation.body ?? (await representation.making);
    return body && { stored, representation, body: [body] };
  }

  /**
   * Runs the holes and fills the page. The result is a promise only if there is something to wait for, and rejects with
   * a hole's own error.
   */
  #filled(visit: Visit, stored: StoredPage, template: Template): Answer | Promise<Answer> {
    const encoding = this.encodingFor(visit.plan, stored) === 'gzip' ? 'gzip' : 'identity';
    const representation = stored.representation(encoding);
    const body = template.fill((call) => this.#holes.textOf(call, visit), encoding);
    return body instanceof Promise
      ? body.then((filled) => ({ stored, representation, body: filled }))
      : { stored, representation, body };
  }

  #sendFilled(visit: Visit, stored: StoredPage, template: Template, serving: Serving): void {
    this.#exchanges.of(visit.res).enter({ name: 'serving', visit });
    // Earlier middleware, such as a time-out, or a hole itself may have answered meanwhile.
    const send = (answer: Answer): void => void (visit.res.headersSent || this.#send(visit, answer, serving));
    const answer = this.#filled(visit, stored, template);
    // A hole that throws fails the request as the handler would have.
    if (answer instanceof Promise) answer.then(send).catch((error: unknown) => this.#fail(visit, error));
    else send(answer);
  }

  #fail({ res, next }: Visit, error: unknown): void {
    // The error page may print holes too.
    this.#exchanges.of(res).noteHoleText();
    next(asError(error));
  }

  #send(visit: Visit, answer: Answer, serving: Serving): void {
    const { res, plan } = visit;
    const { stored, representation, body } = answer;
    const { method, headers } = plan.request;
    const isPlainHit = serving.reason === undefined && serving.from !== 'flight';
    const wantsWholePage = method === 'GET' && !isConditional(headers) && headers.range === undefined;
    if (isPlainHit && wantsWholePage && stored.isSelfContained && isUntouched(res)) {
      this.#exchanges.find(res)?.enter({ name: 'serving', visit });
      const length = body.reduce((sum, piece) => sum + piece.length, 0);
      stored.readyHead(representation, length, plan, res.getHeader('x-powered-by')).send(res, body);
      return;
    }
    this.#exchanges.of(res).enter({ name: 'serving', visit, stamp: stored.stamp(plan, serving, Date.now()) });
    replay(res, { end: (content) => void res.end(content) }, replayOf(visit, answer));
  }
}

function replayOf({ plan: { request } }: Visit, { stored, representation, body }: Answer): Replay {
  // A page with holes has new texts each time, so it is never answered with a 304 or a range.
  return {
    request: stored.template ? { method: request.method, headers: {} } : request,
    head: representation.head,
    body: body.length === 1 ? (body[0] as Buffer) : Buffer.concat(body),
  };
}

/** No earlier middleware has set, or may yet set, a header that ours depend on. */
function isUntouched(res: ServerResponse): boolean {
  if (!takesReadyHead(res)) return false;
  const names = res.getHeaderNames();
  return names.length === 0 || (names.length === 1 && names[0] === 'x-powered-by');
}
