import type { Settings } from '../config/settings.js';
import type { RuleStats } from '../core/events/counters.js';
import type { RemakeStats } from './observed/remakes.js';

const LEAST_REMAKES = 5;
const RARELY = 0.1;
const MOSTLY = 0.5;

export interface TtlAdvice extends RemakeStats {
  /** `longer`: a longer TTL would save work. `shorter`: visitors get old content. */
  readonly verdict: 'longer' | 'shorter' | 'fits' | 'unknown';
  readonly advice: string;
}

const ADVICE: Readonly<Record<TtlAdvice['verdict'], string>> = {
  shorter:
    'Visitors are getting old content, unless only a timestamp differs. Shorten the TTL, or purge on each change.',
  longer: 'A longer TTL would save work: what expires comes back the same.',
  fits: 'The TTL fits how often it changes.',
  unknown: 'Too little to tell yet.',
};
const URGENT_FIRST = Object.keys(ADVICE);

/** What was counted before an edit says nothing of the TTL that the rule has now. */
export function isOfPresentTtl({ group, rule, ttl }: RemakeStats, settings: Settings): boolean {
  return ttl === undefined || settings.group(group).rules.some((each) => each.label === rule && each.ttl === ttl);
}

/** What most needs an edit comes first. */
export function adviseOn(remakes: readonly RemakeStats[], rules: readonly RuleStats[]): TtlAdvice[] {
  const advised = remakes.map((row) => {
    const counts = rules.find(({ group, rule }) => group === row.group && rule === row.rule);
    const verdict = verdictOn(row, counts !== undefined && counts.hits + counts.stale > 0);
    return { ...row, verdict, advice: ADVICE[verdict] };
  });
  return advised.sort(
    (one, other) =>
      URGENT_FIRST.indexOf(one.verdict) - URGENT_FIRST.indexOf(other.verdict) || other.wasted - one.wasted,
  );
}

function verdictOn({ remade, changed, changedSoon }: RemakeStats, wasServed: boolean): TtlAdvice['verdict'] {
  if (remade < LEAST_REMAKES) return 'unknown';
  if (changed <= remade * RARELY) return 'longer';
  if (changed < remade * MOSTLY) return 'fits';
  return wasServed && changedSoon >= remade * MOSTLY ? 'shorter' : 'unknown';
}
