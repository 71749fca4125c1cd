const PAGE_KEY = /^(https?:\/\/[^/\n]*)([^\n]*(?:\nrule [^\n]*)?)(.*)$/s;

/** A page's key, taken apart. Its variant, which comes last, is left out. */
export interface KeyParts {
  /** The scheme and the host. */
  readonly origin: string;
  /** The target, and the rule's signature. */
  readonly stem: string;
  /** The further lines, such as "language de" or "key <digest>". */
  readonly extras: readonly string[];
  readonly isVisitors: boolean;
  /** Its extras are of no use for another URL. */
  readonly isTiedToUrl: boolean;
}

export function partsOf(key: string): KeyParts | undefined {
  const [, origin, stem, rest = ''] = PAGE_KEY.exec(key) ?? [];
  if (origin === undefined || stem === undefined) return undefined;
  const extras = rest.split('\n').filter((line) => line !== '' && !/^variant(s$| )/.test(line));
  const has = (start: RegExp): boolean => extras.some((line) => start.test(line));
  return { origin, stem, extras, isVisitors: has(/^visitor /), isTiedToUrl: has(/^(as|body) /) };
}
