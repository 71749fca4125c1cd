import type { SiteView } from '../../site-stats/sum.js';
import { code, el, fillList, small } from './dom.js';
import { count, counted, duration, percent } from './format.js';

export function showCookies({ unknownCookies }: SiteView): void {
  const rows = unknownCookies.map(({ name, requests, settle }) => [
    el('b', {}, name || '(no name)'),
    small(`kept ${counted(requests, 'response')} out`),
    ...settle.map(({ when, line }) => el('div', {}, small(`${when}: `), code(line))),
  ]);
  fillList('cookies', rows, 'No unknown cookie has kept a page out.');
}

export function showTtls(ttls: SiteView['ttls']): void {
  const rows = ttls.map(({ group, rule, ttl, remade, changed, wasted, verdict, advice }) => [
    el('span', {}, code(rule), ' ', small(group, ttl !== undefined && `, TTL ${duration(ttl)}`)),
    el('span', {}, el('b', {}, percent(changed / remade)), ' ', small(`of ${count(remade)} changed`)),
    el(
      'span',
      { class: `verdict ${verdict}` },
      advice,
      verdict === 'longer' && ` Making it again took ${duration(wasted)}.`,
    ),
  ]);
  fillList('ttls', rows, 'Nothing has expired and been made again yet.');
}
