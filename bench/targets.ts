import { median, type Row } from './rows.js';

export interface Verdict {
  readonly text: string;
  readonly isMet: boolean;
}

type Find = (name: string) => Row | undefined;
type Target = (row: Row, find: Find) => Verdict | undefined;

const METHOD_PEERS = ['async-cache-dedupe', 'cache-manager', 'cachified', 'bentocache'].map(
  (name) => `methods: ${name}`,
);

/** Against the fastest of `others`, round by round, so that a slow spell of the machine falls on both sides. */
function atLeast(floor: number, ...others: string[]): Target {
  return (row, find) => {
    const best = others.flatMap((name) => find(name) ?? []).sort((a, b) => median(b.samples) - median(a.samples))[0];
    if (!best) return undefined;
    const ratio = median(row.samples.map((sample, round) => sample / (best.samples[round] as number)));
    return { text: `${ratio.toFixed(2)} x ${best.name} (target ${floor})`, isMet: ratio >= floor };
  };
}

function under(ceiling: number): Target {
  return (row) => ({ text: `target under ${ceiling}`, isMet: median(row.samples) < ceiling });
}

function shareOfHit(ceiling: number, hit: string): Target {
  return (row, find) => {
    const hits = find(hit);
    if (!hits) return undefined;
    const percent = (100 * median(row.samples) * median(hits.samples)) / 1e9;
    return { text: `${percent.toFixed(2)}% of a hit of ${hit} (target under ${ceiling}%)`, isMet: percent < ceiling };
  };
}

function inEncoding(suffix: string): Record<string, Target[]> {
  return {
    [`xcache middleware()${suffix}`]: [atLeast(0.9, `Express, constant buffer${suffix}`)],
    [`xcache listener()${suffix}`]: [
      atLeast(0.8, `node:http, constant buffer${suffix}`),
      atLeast(3, `apicache${suffix}`, `apicache-plus${suffix}`),
    ],
  };
}

const TARGETS: Readonly<Record<string, readonly Target[]>> = {
  ...inEncoding(''),
  ...inEncoding(', gzip'),
  'xcache middleware(), no rule matches': [atLeast(0.95, 'Express, constant buffer')],
  'xcache on Redis, memory off': [atLeast(1.5, 'apicache-plus on Redis')],
  'xcache on Redis': [atLeast(5, 'apicache-plus on Redis')],
  'xcache, 1,000 rules': [atLeast(0.9, 'xcache, 10 rules')],
  'xcache, 10,000 small pages': [atLeast(0.8, 'xcache, 1 small page')],
  'methods: xcache': [atLeast(1.5, ...METHOD_PEERS)],
  'methods: xcache, copy: false': [atLeast(3, ...METHOD_PEERS)],
  'import and createCache()': [under(150)],
  'counting one decision': [shareOfHit(3, 'xcache listener()')],
};

function targetsOf({ name, unit }: Row): readonly Target[] {
  if (name.startsWith('simulate')) return [under(unit === 's' ? 10 : 300)];
  return TARGETS[name] ?? [];
}

/** Leaves out a target whose other rows were not measured. */
export function verdictsOn(row: Row, rows: readonly Row[]): Verdict[] {
  const find: Find = (name) => rows.find((other) => other.name === name);
  return targetsOf(row).flatMap((target) => target(row, find) ?? []);
}
