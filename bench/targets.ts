import { median, PEAK_RSS, type Row } from './rows.js';

export interface Verdict {
  readonly text: string;
  readonly isMet: boolean;
}

interface Target {
  /** The rows that it compares with. */
  readonly peers: readonly string[];
  judge(row: Row, peers: readonly Row[]): Verdict;
}

/** Against the highest of `peers`, round by round, so that a slow spell of the machine falls on both sides. */
function ratio(peers: string[], goal: string, isMet: (ratio: number) => boolean): Target {
  return {
    peers,
    judge(row: Row, rows: readonly Row[]): Verdict {
      const peer = rows.reduce((a, b) => (median(a.samples) >= median(b.samples) ? a : b));
      const found = median(row.samples.map((sample, round) => sample / (peer.samples[round] as number)));
      return { text: `${found.toFixed(2)} x ${peer.name.replace(/^\w+: /, '')} (${goal})`, isMet: isMet(found) };
    },
  };
}

const atLeast = (floor: number, ...peers: string[]): Target =>
  ratio(peers, `target ${floor} or more`, (found) => found >= floor);
const atMost = (ceiling: number, peer: string): Target =>
  ratio([peer], `target ${ceiling} or less`, (found) => found <= ceiling);
const asBound = (...peers: string[]): Target => ratio(peers, 'a bound', () => true);

function upTo(ceiling: number): Target {
  return { peers: [], judge: (row) => ({ text: `target ${ceiling} or less`, isMet: median(row.samples) <= ceiling }) };
}

function megabytesAbove(ceiling: number, peer: string): Target {
  return {
    peers: [peer],
    judge(row: Row, [base]: readonly Row[]): Verdict {
      const found = median(row.samples) - median((base as Row).samples);
      return { text: `${found.toFixed(0)} MB above no cache (target ${ceiling} or less)`, isMet: found <= ceiling };
    },
  };
}

/** The targets for the peak memory of these contenders of a group. */
function memoryOf(group: string, ceiling: number, contenders: string[]): Record<string, Target[]> {
  const target = megabytesAbove(ceiling, `${group}: no cache${PEAK_RSS}`);
  return Object.fromEntries(contenders.map((name) => [`${group}: ${name}${PEAK_RSS}`, [target]]));
}

function shareOfHit(ceiling: number, hit: string): Target {
  return {
    peers: [hit],
    judge(row: Row, [hits]: readonly Row[]): Verdict {
      const percent = (100 * median(row.samples) * median((hits as Row).samples)) / 1e9;
      return { text: `${percent.toFixed(2)}% of a page hit (target under ${ceiling}%)`, isMet: percent < ceiling };
    },
  };
}

function hitsInEncoding(suffix: string): Record<string, Target[]> {
  return {
    [`hits: xcache middleware()${suffix}`]: [
      atLeast(0.9, `hits: Express, constant middleware${suffix}`),
      atLeast(1, `hits: apicache${suffix}`),
    ],
    [`hits: least cache${suffix}`]: [asBound(`hits: node:http, constant buffer${suffix}`)],
    [`hits: least cache in Express${suffix}`]: [asBound(`hits: Express, constant middleware${suffix}`)],
    [`hits: xcache, three holes${suffix}`]: [atLeast(0.75, `hits: xcache middleware()${suffix}`)],
    [`hits: xcache listener()${suffix}`]: [
      atLeast(0.9, `hits: node:http, constant buffer${suffix}`),
      atLeast(1, `hits: apicache${suffix}`, `hits: apicache-plus${suffix}`),
    ],
  };
}

const METHOD_PEERS = ['async-cache-dedupe', 'cache-manager', 'cachified', 'bentocache'].map(
  (name) => `methods: ${name}`,
);

/** They are set for Node 24 and 26. */
const TARGETS: Readonly<Record<string, readonly Target[]>> = {
  'trace: xcache middleware()': [atMost(1, 'trace: apicache')],
  'trace: xcache listener()': [atMost(0.85, 'trace: nginx')],
  'trace: least cache': [asBound('trace: nginx')],
  'trace: xcache middleware() on Redis': [atMost(0.9, 'trace: apicache-plus on Redis')],
  ...memoryOf('trace', 100, ['xcache middleware()', 'xcache listener()', 'xcache middleware() on Redis']),
  'misses: xcache on files': [atMost(2.2, 'misses: nginx')],
  'misses: xcache middleware() on files': [atMost(2.2, 'misses: nginx')],
  'misses: xcache on Redis': [atMost(2.2, 'misses: nginx')],
  ...memoryOf('misses', 100, ['xcache on files', 'xcache middleware() on files', 'xcache on Redis']),
  'passes: xcache middleware()': [atMost(1.25, 'passes: no cache')],
  'passes: xcache listener()': [atMost(1.25, 'passes: no cache')],
  ...memoryOf('passes', 50, ['xcache middleware()', 'xcache listener()']),
  'writes: method misses on files': [atLeast(0.4, 'writes: bare read, write and rename')],
  'writes: method misses on Redis': [atLeast(0.3, 'writes: bare GET and SET')],
  'writes: values.set': [atLeast(0.3, 'writes: bare SET')],
  'writes: values.increment': [atLeast(0.25, 'writes: bare INCR')],
  'writes: values.set, four caches 20 ms away': [atLeast(0.45, 'writes: bare SET, four clients 20 ms away')],
  'fleet: sets on Memcached, 16 caches': [atLeast(0.1, 'fleet: bare memjs, 16 clients')],
  'fleet: purges on Memcached, 16 caches': [atLeast(0.1, 'fleet: bare memjs, 16 clients')],
  'fleet: bytes a set, 16 caches': [atMost(1.5, 'fleet: bytes a set, 1 cache')],
  'fleet: bytes a set, 64 caches': [atMost(2, 'fleet: bytes a set, 1 cache')],
  'trips: a miss': [upTo(2)],
  'trips: a set': [upTo(1)],
  ...hitsInEncoding(''),
  ...hitsInEncoding(', gzip'),
  'hits: xcache middleware(), no rule matches': [atLeast(0.95, 'hits: Express, constant route')],
  'hits: xcache on Redis, memory off': [atLeast(1.5, 'hits: apicache-plus on Redis')],
  'hits: xcache on Redis': [atLeast(5, 'hits: apicache-plus on Redis')],
  'hits: xcache, 1,000 rules': [atLeast(0.9, 'hits: xcache, 10 rules')],
  'hits: xcache, 10,000 small pages': [atLeast(0.8, 'hits: xcache, 1 small page')],
  'methods: xcache': [atLeast(2.5, ...METHOD_PEERS)],
  'methods: xcache, copy: false': [atLeast(3, ...METHOD_PEERS)],
  'methods: Map with a TTL and a copy': [asBound(...METHOD_PEERS)],
  'overhead: import and createCache()': [upTo(250)],
  'overhead: counting one decision': [shareOfHit(3, 'hits: xcache listener()')],
};

function targetsOf(name: string): readonly Target[] {
  if (name.startsWith('simulate')) return [upTo(name.endsWith('time') ? 10 : 300)];
  if (name.startsWith('orm: xcache')) return [atMost(3, name.replace('xcache', 'cache-manager'))];
  if (name.startsWith('orm: least')) return [asBound(name.replace('least cache', 'cache-manager'))];
  if (name.startsWith('tier: xcache'))
    return ['charged LRU', 'free LRU'].map((peer) => atLeast(1, name.replace('xcache', peer)));
  if (name.startsWith('eviction: xcache')) return [atLeast(0.9, name.replace(/xcache[^,]*/, 'GET and SET'))];
  return TARGETS[name] ?? [];
}

/** Whether a row is needed to judge one that `only` matches. */
export function isPeerOf(only: RegExp, name: string): boolean {
  const candidates = [
    ...Object.keys(TARGETS),
    ...['xcache', 'xcache with tags'].map((ours) => name.replace(/cache-manager|\w+ LRU|GET and SET/, ours)),
  ];
  return candidates.some((row) => only.test(row) && targetsOf(row).some(({ peers }) => peers.includes(name)));
}

/** Leaves out a target whose peers were not measured. */
export function verdictsOn(row: Row, rows: readonly Row[]): Verdict[] {
  return targetsOf(row.name).flatMap(({ peers, judge }) => {
    const measured = rows.filter(({ name }) => peers.includes(name));
    return measured.length === peers.length ? judge(row, measured) : [];
  });
}
