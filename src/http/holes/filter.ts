import { XCacheError } from '../../util/errors.js';
import type { Exchange, Marked, Visit } from '../exchange.js';
import { type Fields, linesOf } from '../headers/fields.js';
import { ABOUT_ONE_BODY, isHtml, isOpenEnded, isText } from '../headers/personal.js';
import {
  encodingOf,
  isNegotiable,
  MIN_ENCODED_BYTES,
  takesGzip,
  transcode,
  withKnownEncodings,
} from '../hit/encodings.js';
import { replay } from '../hit/replay.js';
import type { BodyFilter, FilterStream, HoledPage } from '../miss/body-filter.js';
import { dropHeaders, rawHeaderNames } from '../node/response.js';
import { type AppHead, type Chunk, type Outlet, searchable, type Tap } from '../node/tap.js';
import { type HoleCall, withoutEditsOf } from '../page.js';
import type { VisitorTraces } from '../visitor/traces.js';
import { EarlierView } from './earlier-view.js';
import { holdErrorPage } from './error-page.js';
import { escaped, escapedForAnywhere } from './escaping.js';
import { FillingStream } from './filling-stream.js';
import { type FoundMarker, layoutOfFound, Markers, type Split } from './markers.js';
import { asError, holesMeta, Template } from './template.js';

/** A response with markers cannot go out as it is, so it is decoded far beyond what would be stored. */
const LARGEST_DECODED = 256 * 1024 * 1024;
const MAX_SLOTS = 10_000;
/** Up to this length, a body that is not text is searched for markers too. */
const SMALL = 1024 * 1024;
const ABOUT_THE_BYTES: readonly string[] = [...ABOUT_ONE_BODY, 'content-encoding', 'content-length'];

export interface FilterParts {
  readonly visit: Visit;
  readonly exchange: Exchange;
  readonly traces: VisitorTraces;
  isHtml(call: HoleCall): boolean;
  /** Runs a hole, once for this response. */
  run(call: HoleCall): string | Promise<string>;
  /** The app has done something to a marker that we cannot do to the text. */
  onChangedMarker(): void;
}

/** Gives the app markers, and the client the texts in their place. */
export class HoleFilter implements BodyFilter {
  readonly #parts: FilterParts;
  readonly #markers = new Markers();
  readonly #view: EarlierView;
  /** The calls whose result the app has waited for. */
  readonly #awaited = new Set<HoleCall>();
  /** `closed`: the response has begun to leave without passing through this filter. */
  #stage: 'open' | 'streaming' | 'closed' = 'open';

  constructor(parts: FilterParts) {
    this.#parts = parts;
    this.#view = new EarlierView(parts.visit.req, parts.visit.res);
  }

  get hasMarkers(): boolean {
    return this.#markers.count > 0;
  }

  isInsideHole(): boolean {
    return this.#view.isInside;
  }

  markerFor(call: HoleCall, isWanted: boolean): Marked | undefined {
    // A hole that calls another gets its text, as it does on a hit.
    if (this.#view.isInside) return { text: this.textOf(call) };
    if (!isWanted || this.#stage === 'closed' || this.#markers.count > MAX_SLOTS) return undefined;
    const { req, res } = this.#parts.visit;
    const accepted = req.headers['accept-encoding'];
    // Later middleware must not compress the markers in a way that we cannot undo.
    if (!this.hasMarkers && typeof accepted === 'string') req.headers['accept-encoding'] = withKnownEncodings(accepted);
    this.#markers.announce(res);
    const text = this.#markers.for(call, this.#parts.isHtml(call));
    if (this.#stage === 'streaming') this.textOf(call).catch(() => {});
    return { text, onAwaited: () => this.#awaited.add(call) };
  }

  /** `readers` are the holes whose texts hold this one's marker. */
  async textOf(call: HoleCall, readers: readonly string[] = []): Promise<string> {
    const id = JSON.stringify(call);
    if (readers.includes(id)) {
      const problem = `The hole ${JSON.stringify(call[0])} read its own result. Keep that apart from what it reads.`;
      throw new XCacheError('INVALID_ARGUMENT', problem);
    }
    this.#parts.traces.session.beforeHole();
    const text = await this.#view.run(async () => this.#parts.run(call));
    if (!this.#markers.showIn(text)) return text;
    // The hole has been handed a marker, in an argument or through a variable that it shares with the app.
    const textOf = (other: HoleCall): Promise<string> => this.textOf(other, [...readers, id]);
    return String(await this.#fill(this.#markers.split(Buffer.from(text)), 'identity', textOf));
  }

  treatmentOf(status: number, headers: Fields, whole: Chunk | undefined): 'untouched' | 'search' | 'stream' {
    const treatment = this.#treatmentOf(status, headers, whole);
    if (treatment === 'untouched') this.#stage = 'closed';
    return treatment;
  }

  stream(head: AppHead, outlet: Outlet, held: Buffer | undefined): FilterStream {
    const { visit, traces } = this.#parts;
    const { status, headers } = head;
    const encoding = encodingOf(headers);
    const isMarked = this.#showInHeaders(headers) || (held !== undefined && this.#markers.showIn(held));
    // Without a length, an encoded body may be the work of compression(), which hides its markers.
    const mayHideMarkers =
      isText(headers) &&
      (isOpenEnded(status, headers) || (encoding !== 'identity' && headers['content-length'] === undefined));
    const isPersonal = encoding !== undefined && (isMarked || mayHideMarkers || isHtml(status, headers));
    this.#stage = 'streaming';
    const beforeHead = (): Promise<void> | undefined => {
      if (isPersonal) dropHeaders(visit.res, ['content-length']);
      if (isPersonal && this.hasMarkers) return this.#runEarlyHoles();
      traces.noteHolesHaveRun();
      return undefined;
    };
    const fill = (bytes: Buffer): Promise<Buffer> => {
      const split = this.#markers.split(bytes);
      const isTooLate =
        !isPersonal && (headers['content-length'] !== undefined || this.#parts.exchange.wasCalledPublic);
      if (split.found.length === 0 || !isTooLate) return this.#fill(split);
      this.#parts.onChangedMarker();
      return Promise.reject(
        new XCacheError('INVALID_ARGUMENT', "A hole was printed after the response's headers had left."),
      );
    };
    const fail = (error: unknown): void => {
      visit.next(asError(error));
      visit.res.destroy();
    };
    const markers = this.#markers;
    return new FillingStream({
      res: visit.res,
      outlet,
      held,
      markers,
      isPersonal,
      encoding: isPersonal ? encoding : 'identity',
      beforeHead,
      fill,
      fail,
    });
  }

  async split(head: AppHead, body: Buffer): Promise<HoledPage | undefined> {
    this.#parts.traces.session.settle();
    const encoding = encodingOf(head.headers);
    // These bytes may hide a marker, and the client would be sent them as they are.
    if (!encoding) throw new XCacheError('UNSUPPORTED', 'A response with holes has an unknown Content-Encoding.');
    const split = this.#markers.split(await transcode(body, encoding, 'identity', LARGEST_DECODED));
    const isInHeaders = this.#showInHeaders(head.headers);
    if (split.found.length === 0 && !isInHeaders) return undefined;
    const layout = layoutOfFound(split.found);
    const args = layout?.calls.join() ?? '';
    if (!layout || isInHeaders || this.#markers.showIn(args)) this.#parts.onChangedMarker();
    const kept = Object.entries(head.headers).filter(([name]) => !ABOUT_THE_BYTES.includes(name));
    const headers = { ...Object.fromEntries(kept), 'content-length': split.fixed.length };
    const plainHead = { ...head, edits: withoutEditsOf(head.edits, ABOUT_THE_BYTES), headers };
    const isSound = layout && !isInHeaders && !this.#markers.showIn(args);
    return {
      head: plainHead,
      fixed: split.fixed,
      meta: layout && holesMeta(layout),
      args,
      flaw: !isSound ? 'hole-misplaced' : split.found.length > MAX_SLOTS ? 'too-large' : undefined,
      send: (tap, onFailure) =>
        this.#send(tap, plainHead, split).catch((error: unknown) => this.#fail(tap, error, onFailure)),
    };
  }

  #treatmentOf(status: number, headers: Fields, whole: Chunk | undefined): 'untouched' | 'search' | 'stream' {
    const encoding = encodingOf(headers);
    const isOpen = !whole && isOpenEnded(status, headers);
    // A hole may still be called once the head of a stream has left.
    if (!this.hasMarkers) return isOpen && isText(headers) && encoding ? 'stream' : 'untouched';
    if (!encoding) this.#parts.onChangedMarker();
    if (!encoding) return isHtml(status, headers) ? 'search' : 'untouched';
    if (isOpen) return 'stream';
    if (this.#showInHeaders(headers)) return 'search';
    if (whole) return encoding !== 'identity' || this.#markers.showIn(searchable(whole)) ? 'search' : 'untouched';
    return isText(headers) || !(Number(headers['content-length']) > SMALL) ? 'search' : 'stream';
  }

  #showInHeaders(headers: Fields): boolean {
    return this.hasMarkers && this.#markers.showIn(Object.values(headers).join());
  }

  /** Without the cache, a hole that the app has waited for would have run by now, and could have set a cookie. */
  async #runEarlyHoles(): Promise<void> {
    const awaited = [...this.#awaited].map((call) => this.textOf(call));
    for (const call of this.#markers.calls) this.textOf(call).catch(() => {});
    await Promise.allSettled(awaited);
    await this.#fillHeaders();
    this.#parts.traces.noteHolesHaveRun();
  }

  async #send(tap: Tap, head: AppHead, split: Split): Promise<void> {
    const { visit, traces } = this.#parts;
    const { res, plan } = visit;
    // A trial adds no Vary, so it compresses only what the app had compressed.
    const mayCompress = plan.rule.verify < 1 || res.hasHeader('content-encoding');
    dropHeaders(res, ABOUT_THE_BYTES);
    const isGzip =
      mayCompress &&
      takesGzip(plan) &&
      split.fixed.length >= MIN_ENCODED_BYTES &&
      isNegotiable(head.headers, plan.settings);
    const [body] = await Promise.all([this.#fill(split, isGzip ? 'gzip' : 'identity'), this.#fillHeaders()]);
    if (isGzip) res.setHeader('Content-Encoding', 'gzip');
    traces.noteHolesHaveRun();
    replay(res, tap.outlet(), { request: { method: 'GET', headers: {} }, head: { ...head, edits: [] }, body });
  }

  /**
   * The request fails as if the handler had thrown. The error page's layout may print the markers that the app was
   * given.
   */
  #fail(tap: Tap, error: unknown, onFailure: () => void): void {
    const { res, next } = this.#parts.visit;
    onFailure();
    this.#stage = 'open';
    tap.remove();
    // On the error page, a hole that fails is empty.
    const fill = (body: Buffer): Promise<Buffer> =>
      this.#fill(this.#markers.split(body), 'identity', (call) => this.textOf(call).catch(() => ''));
    holdErrorPage(res, (body) => this.#fillHeaders().then(() => fill(body)));
    next(asError(error));
  }

  async #fillHeaders(): Promise<void> {
    const { res } = this.#parts.visit;
    for (const name of rawHeaderNames(res)) {
      const value = res.getHeader(name);
      if (!this.#markers.showIn(String(value))) continue;
      const lines = await Promise.all(
        linesOf(value).map(async (line) => String(await this.#fill(this.#markers.split(Buffer.from(line))))),
      );
      res.setHeader(name, Array.isArray(value) ? lines : lines.join());
    }
  }

  async #fill(
    { fixed, found }: Split,
    encoding: 'identity' | 'gzip' = 'identity',
    textOf = (call: HoleCall): Promise<string> => this.textOf(call),
  ): Promise<Buffer> {
    if (found.length === 0 && encoding === 'identity') return fixed;
    if (found.some(({ escaping }) => !escaping)) this.#parts.onChangedMarker();
    const texts = await Promise.all(
      found.map(async (each) => this.#asPrinted(each, each.call ? await textOf(each.call) : '')),
    );
    const slots = found.map(({ offset }, index) => [offset, index, 0] as const);
    return Buffer.concat(await new Template(fixed, { calls: [], escapings: [], slots }).join(texts, encoding));
  }

  #asPrinted({ call, escaping, hasSpace }: FoundMarker, text: string): string {
    return escaping
      ? escaped(text, escaping)
      : escapedForAnywhere(text, call !== undefined && this.#parts.isHtml(call), !hasSpace);
  }
}
