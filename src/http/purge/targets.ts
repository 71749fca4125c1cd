import { compileGlob } from '../../config/patterns/glob.js';
import { parseTarget } from '../../config/patterns/page-forms.js';
import type { Settings } from '../../config/settings.js';
import { escapeRegExp, type Selection } from '../../core/invalidation/selection.js';
import { XCacheError } from '../../errors.js';
import { foldPath, hostScope, PAGES, pageName, withoutIgnoredParams } from '../policy/target.js';

const MAX_LENGTH = 8192;
const MAX_PATTERN_LENGTH = 500;

export interface Located {
  /** Undefined for a path without a host. */
  readonly scheme: string | undefined;
  readonly host: string | undefined;
  readonly target: string;
}

/** Splits a URL or a path by hand: the URL class would rewrite the very spelling that is in question. */
export function locate(text: unknown, what: string, limit: number = MAX_LENGTH): Located {
  const parts =
    typeof text === 'string' && text.length <= limit && /^(?:(https?):\/\/([^/?#]+)|(?=\/))(.*)$/is.exec(text);
  if (!parts) {
    const example = 'such as "/products/7" or "https://shop.example/products/7"';
    throw new XCacheError(
      'INVALID_ARGUMENT',
      `${what} must be a path or a URL of at most ${limit} characters, ${example}.`,
    );
  }
  const [, scheme, host, rest = ''] = parts;
  const target = rest.replace(/#.*/s, '');
  return {
    scheme: scheme?.toLowerCase(),
    host: host?.toLowerCase(),
    target: target.startsWith('/') ? target : `/${target}`,
  };
}

export function selectTarget(target: string, host: string | undefined, settings: Settings): Selection {
  return { by: 'name', group: PAGES, name: pageName(withoutIgnoredParams(target, settings)), scope: scopeOf(host) };
}

export function selectUrl(url: unknown, settings: Settings): Selection {
  const { host, target } = locate(url, 'url');
  return selectTarget(target, host, settings);
}

export function selectPrefix(prefix: unknown): Selection {
  const { host, target } = locate(prefix, 'prefix', MAX_PATTERN_LENGTH);
  const { decodedPath, query } = parseTarget(target);
  const path = foldPath(decodedPath);
  const bare = escapeRegExp(path.replace(/\/$/, ''));
  // Names have no trailing slash, and their parameters are sorted: a prefix with a query takes all of the path's queries.
  const pattern = query !== '' ? `^${bare}/?\\?` : path.endsWith('/') ? `^${bare}(?:[/?]|$)` : `^${bare}`;
  return { by: 'group', group: PAGES, pattern, scope: scopeOf(host) };
}

export function selectGlob(glob: unknown): Selection {
  const isBare = typeof glob === 'string' && glob.startsWith('**');
  const { host, target } = locate(isBare ? `/${glob}` : glob, 'glob', MAX_PATTERN_LENGTH);
  const folded = foldPath(target.replace(/(?:%[\da-f]{2})+/gi, (run) => parseTarget(`/${run}`).decodedPath.slice(1)));
  const { source } = compileGlob(folded.replace(/(?<=.)\/$/s, ''));
  // Wherever the glob expects the end of the path, a query may follow.
  const pattern = source.replace(/\\.|\[(?:\\.|[^\]])*\]|\$/gs, (token) => (token === '$' ? '(?=\\?|$)' : token));
  return { by: 'group', group: PAGES, pattern, scope: scopeOf(host) };
}

function scopeOf(host: string | undefined): string | undefined {
  return host === undefined ? undefined : hostScope(host);
}
