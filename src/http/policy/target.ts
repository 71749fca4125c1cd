import { unescape as decode } from 'node:querystring';
import { parseTarget } from '../../config/patterns/page-forms.js';
import type { Settings } from '../../config/settings.js';

export const PAGES = 'cache_pages';
/** Express's query parsers read no more. Past that, ignored parameters would hide others from the handler. */
const MAX_PARAMS = 1000;

/** The request target without the parameters that `cache_ignore_params` names. The rest stays as it was sent. */
export function withoutIgnoredParams(target: string, { isIgnoredParam }: Settings): string {
  const mark = isIgnoredParam ? target.indexOf('?') : -1;
  if (!isIgnoredParam || mark < 0) return target;
  const pairs = target.slice(mark + 1).split('&');
  if (pairs.length > MAX_PARAMS) return target;
  const kept = pairs.filter((pair) => !isIgnoredParam(paramName(pair)));
  return kept.length > 0 ? `${target.slice(0, mark + 1)}${kept.join('&')}` : target.slice(0, mark);
}

/** The request target as it goes into the key. */
export function keyedTarget(target: string, settings: Settings): string {
  const kept = withoutIgnoredParams(target, settings);
  return settings.sortsParams && kept.includes('&') ? withSortedParams(kept) : kept;
}

function withSortedParams(target: string): string {
  const start = target.indexOf('?') + 1;
  const pairs = target.slice(start).split('&');
  if (start === 0 || pairs.length > MAX_PARAMS) return target;
  // The sort is stable. Parsers gather a, a[] and a[x] under one name, so those keep their order too.
  const named = pairs.map((pair) => ({ pair, name: /[^[\].]+/.exec(paramName(pair))?.[0] ?? '' }));
  named.sort((one, other) => (one.name < other.name ? -1 : one.name > other.name ? 1 : 0));
  return target.slice(0, start) + named.map(({ pair }) => pair).join('&');
}

function paramName(pair: string): string {
  return decode((pair.split('=', 1)[0] as string).replaceAll('+', ' '));
}

/** One name for all spellings of a URL that Express routes alike, so that a purge of one reaches them all. */
export function pageName(target: string): string {
  const { decodedPath, query } = parseTarget(target);
  const path = foldPath(decodedPath).replace(/(?<=.)\/$/s, '');
  const parameters = new URLSearchParams(query);
  parameters.sort();
  return parameters.size > 0 ? `${path}?${parameters}` : path;
}

/** A router at /blog takes /blog// for /blog, and a file server reads any run of slashes as one. */
export function foldPath(path: string): string {
  return path.toLowerCase().replace(/\/{2,}/g, '/');
}

export function hostScope(host: string): string {
  return host
    .toLowerCase()
    .replace(/:(?:80|443)$/, '')
    .replace(/\.(?=:|$)/, '');
}
