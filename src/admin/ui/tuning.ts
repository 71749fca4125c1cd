import type { SiteView } from '../../site-stats/sum.js';
import { code, el, fillList, small } from './dom.js';
import { counted } from './format.js';

export function showCookies({ unknownCookies }: SiteView): void {
  const rows = unknownCookies.map(({ name, requests, settle }) => [
    el('b', {}, name || '(no name)'),
    small(`kept ${counted(requests, 'response')} out`),
    ...settle.map(({ when, line }) => el('div', {}, small(`${when}: `), code(line))),
  ]);
  fillList('cookies', rows, 'No unknown cookie has kept a page out.');
}
