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
  const kept = pairs.filter((pair) => !isIgnoredParam(decode((pair.split('=', 1)[0] as string).replaceAll('+', ' '))));
  return kept.length > 0 ? `${target.slice(0, mark + 1)}${kept.join('&')}` : target.slice(0, mark);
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
