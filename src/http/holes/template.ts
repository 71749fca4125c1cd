import type { HoleCall, HoleLayout, Page } from '../page.js';
import { escaped, OLD_QUOTINGS } from './escaping.js';
import { type GzipPart, gzipAround, gzipPartsOf } from './gzip-parts.js';

/** It must not throw. A hole that fails gives a promise that rejects. */
export type TextOf = (call: HoleCall) => string | Promise<string>;

/** A page's fixed parts, and the holes between them. */
export class Template {
  readonly #layout: HoleLayout;
  readonly #parts: readonly Buffer[];
  #gzipParts: readonly GzipPart[] | Promise<readonly GzipPart[]> | undefined;

  constructor(fixed: Buffer, layout: HoleLayout) {
    const cuts = [0, ...layout.slots.map(([offset]) => offset)];
    this.#layout = layout;
    this.#parts = cuts.map((from, index) => fixed.subarray(from, cuts[index + 1]));
  }

  /** Roughly what it takes in memory, beyond the bytes of the page. */
  get overhead(): number {
    const { slots, calls, escapings } = this.#layout;
    return 400 * slots.length + 2 * calls.join().length + 1000 * escapings.length;
  }

  /**
   * Gives the page in pieces. It asks for each hole's text once, and for all side by side. The result is a promise only
   * if there is something to wait for.
   */
  fill(textOf: TextOf, encoding: 'identity' | 'gzip'): Buffer[] | Promise<Buffer[]> {
    const texts = this.#layout.calls.map(textOf);
    if (texts.every((text) => typeof text === 'string')) return this.join(texts, encoding);
    return Promise.all(texts).then((found) => this.join(found, encoding));
  }

  /** `found` has the text of each of the layout's calls. */
  join(found: readonly string[], encoding: 'identity' | 'gzip'): Buffer[] | Promise<Buffer[]> {
    const { slots, escapings } = this.#layout;
    const texts = slots.map(([, call, escaping]) =>
      Buffer.from(escaped(found[call] as string, escapings[escaping] ?? [])),
    );
    if (encoding === 'identity') return interleave(this.#parts, texts);
    this.#gzipParts ??= gzipPartsOf(this.#parts).then((parts) => (this.#gzipParts = parts));
    const parts = this.#gzipParts;
    return parts instanceof Promise ? parts.then((ready) => gzipAround(ready, texts)) : gzipAround(parts, texts);
  }
}

/** No app defines a hole of this name, so a release before 1.1 takes the page for a miss, and does not misread it. */
const FOR_NEWER_RELEASES = '\0 needs xcache 1.1';

export function holesMeta(layout: HoleLayout): Pick<Page, 'holes' | 'layout' | 'needsMiddleware'> {
  return { holes: [[0, FOR_NEWER_RELEASES, 'none']], layout, needsMiddleware: true };
}

/** Undefined for a page without holes. */
export function layoutOf({ layout, holes }: Page): HoleLayout | undefined {
  if (layout || !holes) return layout;
  const names = [...new Set(holes.map(([, name]) => name))];
  const quotings = Object.keys(OLD_QUOTINGS);
  return {
    calls: names.map((name) => [name]),
    escapings: Object.values(OLD_QUOTINGS),
    slots: holes.map(([offset, name, quoting]) => [offset, names.indexOf(name), quotings.indexOf(quoting)]),
  };
}

function interleave(parts: readonly Buffer[], texts: readonly Buffer[]): Buffer[] {
  const pieces = [parts[0] as Buffer];
  for (let index = 0; index < texts.length; index++) pieces.push(texts[index] as Buffer, parts[index + 1] as Buffer);
  return pieces;
}

/**
 * Express treats a falsy error as no error, and the text "route" as an instruction. So what a hole throws must become
 * an object.
 */
export function asError(thrown: unknown): object {
  return typeof thrown === 'object' && thrown !== null ? thrown : new Error(`A hole threw ${String(thrown)}`);
}
