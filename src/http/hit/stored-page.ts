import type { Rule, Settings } from '../../config/settings.js';
import type { Entry } from '../../core/entry.js';
import { freshUntil } from '../../core/read/freshness.js';
import type { Served } from '../../core/read/read-request.js';
import type { Stamp } from '../exchange.js';
import type { RequestFacts } from '../facts.js';
import { cachingHeaders, statusHeader } from '../headers/caching-headers.js';
import { COLLAPSED_STATUS, hitStatus } from '../headers/downstream.js';
import { type Fields, fieldText } from '../headers/fields.js';
import { layoutOf, Template } from '../holes/template.js';
import { type Header, ReadyHead } from '../node/ready-head.js';
import { fieldsOf, type HeaderEdit, type Page, type PageHead, pageOf } from '../page.js';
import { type Encoding, encodingOf, MIN_ENCODED_BYTES } from './encodings.js';

export type Serving = Pick<Served, 'from' | 'reason'>;

export const FROM_MEMORY: Serving = { from: 'memory' };

/** The headers of a plain hit, and what they were made for. */
interface ReadyHeaders {
  readonly settings: Settings;
  readonly rule: Rule;
  readonly staleAt: number;
  readonly poweredBy: unknown;
  /** Has the headers that do not depend on the page's age, or on the length of its holes. */
  readonly steady: ReadyHead;
  latest: { readonly age: number; readonly length: number; readonly head: ReadyHead } | undefined;
}

/** A page in one encoding. */
export interface Representation {
  readonly head: PageHead;
  /** Undefined until a client has asked for this encoding. */
  body: Buffer | undefined;
  /** Resolves to undefined when the stored bytes cannot be decoded. */
  making: Promise<Buffer | undefined> | undefined;
  ready: ReadyHeaders | undefined;
}

/** What hits need of a page's entry, worked out once. */
export class StoredPage {
  readonly entry: Entry;
  readonly page: Page;
  readonly encoding: Encoding;
  readonly offersEncodings: boolean;
  /** For a page with holes. */
  readonly template: Template | undefined;
  /**
   * Its head can be prepared once: its headers only set values, and so do not depend on those of earlier middleware,
   * and it has a body and no status line or Cache-Status of its own.
   */
  readonly isSelfContained: boolean;
  readonly #representations: Partial<Record<Encoding, Representation>> = {};

  constructor(entry: Entry) {
    this.entry = entry;
    this.page = pageOf(entry);
    const layout = layoutOf(this.page);
    this.template = layout && new Template(entry.body, layout);
    const own = fieldsOf(this.page.edits);
    this.encoding = encodingOf(own) ?? 'identity';
    const isWorthEncoding = this.encoding !== 'identity' || entry.body.length >= MIN_ENCODED_BYTES;
    this.offersEncodings = this.page.isNegotiated && isWorthEncoding;
    const { edits, status, statusMessage } = this.page;
    const isOrdinary = status !== 204 && statusMessage === undefined && own['cache-status'] === undefined;
    this.isSelfContained = isOrdinary && edits.every(([action]) => action === 'set');
  }

  /** Roughly what this, its encodings and the entry's `meta` take in memory. */
  get bytes(): number {
    // A template's gzip is at most as long as its body.
    let bytes = 2000 + (this.template ? this.entry.body.length + this.template.overhead : 0);
    for (const edit of this.page.edits) bytes += 200 + 3 * String(edit[2]).length;
    for (const { body } of Object.values(this.#representations))
      if (body && body !== this.entry.body) bytes += 600 + body.length;
    return bytes;
  }

  representation(encoding: Encoding): Representation {
    const known = this.#representations[encoding];
    if (known) return known;
    const isOwn = encoding === this.encoding;
    const made: Representation = {
      head: isOwn ? this.page : { ...this.page, edits: recoded(this.page.edits, encoding) },
      body: isOwn ? this.entry.body : undefined,
      making: undefined,
      ready: undefined,
    };
    this.#representations[encoding] = made;
    return made;
  }

  stamp(facts: RequestFacts, serving: Serving, now: number): Stamp {
    const { entry, page } = this;
    const until = freshUntil(entry, facts.rule);
    const standing = {
      ttl: until - entry.created,
      tags: entry.tags,
      isPersonal: this.template !== undefined,
      isStale: now >= until,
      status: page.status,
      followsOrigin: page.followsOrigin,
      isNegotiated: page.isNegotiated,
      servesAuthorized: page.servesAuthorized,
      headerTags: page.headerTags,
    };
    const age = this.#ageAt(now);
    const status =
      serving.from === 'flight' ? COLLAPSED_STATUS : hitStatus(secondsLeft(until, entry, age), serving.reason);
    return (own: Fields) => [
      ...cachingHeaders(facts, standing, own),
      ['Age', String(age)],
      ...statusHeader(status, own, facts.settings),
    ];
  }

  /** The head of a fresh hit, for a response to which earlier middleware has added at most X-Powered-By. */
  readyHead(representation: Representation, length: number, facts: RequestFacts, poweredBy: unknown): ReadyHead {
    const { entry, page } = this;
    const { settings, rule } = facts;
    const now = Date.now();
    const age = this.#ageAt(now);
    let { ready } = representation;
    if (
      ready?.settings !== settings ||
      ready.rule !== rule ||
      ready.staleAt !== entry.stale ||
      ready.poweredBy !== poweredBy
    ) {
      const headers = this.#steadyHeaders(representation.head, facts, now);
      if (poweredBy !== undefined) headers.unshift(['X-Powered-By', String(poweredBy)]);
      const steady = ReadyHead.of(page.status, headers);
      ready = { settings, rule, staleAt: entry.stale, poweredBy, steady, latest: undefined };
      representation.ready = ready;
    }
    if (ready.latest?.age !== age || ready.latest.length !== length) {
      const status = hitStatus(secondsLeft(freshUntil(entry, rule), entry, age), undefined);
      const head = ready.steady.completed(length, age, settings.statusHeader ? status : undefined);
      ready.latest = { age, length, head };
    }
    return ready.latest.head;
  }

  #steadyHeaders(head: PageHead, facts: RequestFacts, now: number): Header[] {
    const stamped = this.stamp(facts, FROM_MEMORY, now)(fieldsOf(head.edits));
    const replaced = new Set(stamped.map(([name]) => name.toLowerCase()));
    const kept = head.edits.filter(([, name]) => !replaced.has(name.toLowerCase()));
    const all = [...kept.map(([, name, value]) => [name, value] as const), ...stamped];
    return all.flatMap(([name, value]) =>
      value === undefined || name === 'Age' || name === 'Cache-Status' ? [] : [[name, value] as const],
    );
  }

  #ageAt(now: number): number {
    return Math.max(Math.floor((now - this.entry.created) / 1000), 0);
  }
}

function secondsLeft(until: number, entry: Entry, age: number): number {
  return Math.floor((until - entry.created) / 1000) - age;
}

/** A strong ETag promises the same bytes, so another encoding gets a weak one (RFC 9110 section 8.8.1). */
function recoded(edits: readonly HeaderEdit[], encoding: Encoding): HeaderEdit[] {
  const others = edits.filter(([, name]) => name.toLowerCase() !== 'content-encoding');
  const weakened = others.map((edit): HeaderEdit => {
    const isStrong = edit[1].toLowerCase() === 'etag' && fieldText(edit[2])?.startsWith('"');
    return isStrong ? ['set', edit[1], `W/${edit[2]}`] : edit;
  });
  return encoding === 'identity' ? weakened : [...weakened, ['set', 'Content-Encoding', encoding]];
}
