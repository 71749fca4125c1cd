import { REASONS } from '../../core/reasons.js';
import { counted, formatCount, formatPercent, formatPlace, formatTtl, indented, section, table } from '../text.js';
import { MOST_VALUES } from './leads.js';
import type { Obstacle } from './model.js';
import type { ConfigPrediction, SimulationReport } from './simulation.js';
import type { Counts, RuleCounts } from './tally.js';

const BAR_LENGTH = 30;
const MEANINGS: Readonly<Record<Obstacle, string>> = {
  ...REASONS,
  'body-not-logged': 'It is a cacheable POST, and the log does not hold its body.',
  'headers-not-logged': 'The rule is "origin", and the log does not hold the response headers.',
};

export function describeSimulation(report: SimulationReport): string[] {
  const { requests, otherLines, from, to, compared, warnings, blindSpots } = report;
  if (requests === 0) return describeUnreadable(report).slice(1);
  return [
    `${counted(requests, 'request')}, from ${from} to ${to}`,
    ...(otherLines > 0 ? [`Passed over: ${counted(otherLines, 'line')} without a request`] : []),
    ...(compared ? describeBoth(report, compared) : describeOne(report)),
    ...describeCurve(report),
    ...describeLeads(report),
    ...describeUnreadable(report),
    ...section('Warnings:', indented(warnings)),
    ...section('What a log cannot tell:', indented(blindSpots)),
  ];
}

function describeOne(own: ConfigPrediction): string[] {
  const rows = own.rules.map((rule) => [nameOf(rule), formatCount(rule.requests), ...ruleCells(rule)]);
  return [
    `Hit ratio ${formatPercent(own.hitRatio)}, with ${counted(own.originRequests, 'origin request')}`,
    ...section('By rule:', table([['Rule', 'Requests', 'TTL', 'Hit ratio', 'Origin requests'], ...rows])),
  ];
}

function describeBoth(a: ConfigPrediction, b: ConfigPrediction): string[] {
  const signed = (change: number, text: string): string => (change > 0 ? `+${text}` : text);
  const points = (b.hitRatio - a.hitRatio) * 100;
  const row = (name: string, read: (counts: Counts) => number): string[] => {
    const change = read(b) - read(a);
    return [name, formatCount(read(a)), formatCount(read(b)), signed(change, formatCount(change))];
  };
  const totals = [
    ['', 'A', 'B', 'Change'],
    ['Hit ratio', formatPercent(a.hitRatio), formatPercent(b.hitRatio), signed(points, `${points.toFixed(1)} points`)],
    row('Origin requests', ({ originRequests }) => originRequests),
    row('Stale copies served', ({ stale }) => stale),
    row('Not looked up', ({ passes }) => passes),
  ];
  const rules = [...new Set([...a.rules, ...b.rules].map(nameOf))].map((name) => [
    name,
    ...[a, b].flatMap((side) => {
      const rule = side.rules.find((each) => nameOf(each) === name);
      return rule ? [formatCount(rule.requests), ...ruleCells(rule)] : ['-', '-', '-', '-'];
    }),
  ]);
  const headings = ['A', 'B'].flatMap((side) => [`${side}: Requests`, 'TTL', 'Hit ratio', 'Origin']);
  const [filesOfA, filesOfB] = [a, b].map(({ files }) => files.map((file) => formatPlace({ file })).join(' + '));
  return [
    `A: ${filesOfA}`,
    `B: ${filesOfB}`,
    '',
    ...table(totals),
    ...section('By rule:', table([['Rule', ...headings], ...rules])),
    '',
    'The rest is about A.',
  ];
}

function nameOf({ rule }: RuleCounts): string {
  return rule ?? '(no rule)';
}

function ruleCells({ ttl, hitRatio, originRequests }: RuleCounts): string[] {
  return [formatTtl(ttl), formatPercent(hitRatio), formatCount(originRequests)];
}

function describeCurve({ curve, rules }: SimulationReport): string[] {
  const caching = rules.filter(({ ttl }) => ttl !== 0);
  if (caching.length === 0) return ['', 'No rule caches any of this. To see what TTLs would do, give "default" one.'];
  const overall = curve.map(({ ttl, hitRatio, originRequests }) => [
    formatTtl(ttl),
    formatPercent(hitRatio),
    formatCount(originRequests),
    '#'.repeat(Math.round(hitRatio * BAR_LENGTH)),
  ]);
  const byRule = caching.map((rule) => [nameOf(rule), ...rule.curve.map(({ hitRatio }) => formatPercent(hitRatio))]);
  return [
    ...section(
      'If every rule that caches had this TTL, and no stale window:',
      table([['TTL', 'Hit ratio', 'Origin requests', ''], ...overall]),
    ),
    ...section('The same by rule:', table([['Rule', ...curve.map(({ ttl }) => formatTtl(ttl))], ...byRule])),
  ];
}

function describeLeads({ reasons, uncachedPaths, splittingParameters }: SimulationReport): string[] {
  const under = (headings: string[], rows: string[][]): string[] => (rows.length > 0 ? table([headings, ...rows]) : []);
  const why = Object.entries(reasons).map(([reason, count]) => [
    formatCount(count),
    reason,
    MEANINGS[reason as Obstacle],
  ]);
  const paths = uncachedPaths.map((each) => [
    formatCount(each.requests),
    Object.keys(each.reasons).join(', '),
    each.path,
  ]);
  const parameters = splittingParameters.map(({ name, extraMisses, values }) => [
    formatCount(extraMisses),
    values < MOST_VALUES ? formatCount(values) : `${MOST_VALUES}+`,
    name,
  ]);
  return [
    ...section('Why requests are not cached:', under(['Requests', 'Reason', ''], why)),
    ...section('Busiest uncached paths:', under(['Requests', 'Reason', 'Path'], paths)),
    ...section(
      'Query parameters that split the cache (put those that never change the page in cache_ignore_params):',
      under(['Extra misses', 'Values', 'Parameter'], parameters),
    ),
  ];
}

function describeUnreadable({ lines, unreadable: { count, samples } }: SimulationReport): string[] {
  const shown = samples.flatMap(({ file, line, problem, text }) => [`${file}:${line}: ${problem}`, `  ${text}`]);
  const which = count > samples.length ? `. The first ${samples.length}` : '';
  return section(`${formatCount(count)} of ${counted(lines, 'line')} could not be read${which}:`, indented(shown));
}
