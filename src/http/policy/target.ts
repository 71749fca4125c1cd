import { unescape as decode } from 'node:querystring';
import { parseTarget } from '../../config/patterns/page-forms.js';
import type { Settings } from '../../config/settings.js';

export const PAGES = 'cache_pages';

/** The request target without the parameters that `cache_ignore_params` names. The rest stays as it was sent. */
export function withoutIgnoredParams(target: string, { isIgnoredParam }: Settings): string {
  const mark = isIgnoredParam ? target.indexOf('?') : -1;
  if (!isIgnoredParam || mark < 0) return target;
  const kept = target
    .slice(mark + 1)
    .split('&')
    .filter((pair) => !isIgnoredParam(decode((pair.split('=', 1)[0] as string).replaceAll('+', ' '))));
  return kept.length > 0 ? `${target.slice(0, mark + 1)}${kept.join('&')}` : target.slice(0, mark);
}

/** One name for all spellings of a URL that Express routes alike, so that a purge of one reaches them all. */
export function pageName(target: string): string {
  const { decodedPath, query } = parseTarget(target);
  const path = decodedPath.toLowerCase().replace(/(?<=.)\/$/s, '');
  const parameters = new URLSearchParams(query);
  parameters.sort();
  return parameters.size > 0 ? `${path}?${parameters}` : path;
}

export function hostScope(host: string): string {
  return host.toLowerCase().replace(/:(?:80|443)$/, '');
}
