import { type RuleStats, totalsOf } from '../../core/events/counters.js';
import { OUTCOMES } from '../../site-stats/history.js';
import { hitRatioOf, trafficOf } from './charts.js';
import { code, el, fact, fill, small } from './dom.js';
import { count, duration, percent } from './format.js';

const MAX_RULES = 50;

export function showTotals(rules: readonly RuleStats[]): void {
  const totals = totalsOf(rules);
  fill(
    'totals',
    fact('Hit ratio', percent(hitRatioOf(totals))),
    fact('Hits and stale', count(totals.hits + totals.stale)),
    fact('Misses', count(totals.misses)),
    fact('Passes', count(totals.passes)),
    fact('Time saved', duration(totals.saved)),
  );
}

export function showRules(rules: readonly RuleStats[]): void {
  const busiest = rules.toSorted((one, other) => trafficOf(other) - trafficOf(one)).slice(0, MAX_RULES);
  fill('rules', ...busiest.map(rowOf));
  const cut = rules.length > MAX_RULES && `The busiest ${MAX_RULES} of ${count(rules.length)} rules.`;
  fill('rules-note', rules.length > 0 ? cut : 'No requests or calls yet.');
}

function rowOf(row: RuleStats): HTMLElement {
  const cells = [...OUTCOMES.map((outcome) => count(row[outcome])), percent(hitRatioOf(row)), duration(row.saved)];
  const name = el('th', { scope: 'row' }, code(row.rule ?? 'no rule'), ' ', small(row.group));
  return el('tr', {}, name, ...cells.map((text) => el('td', {}, text)));
}
