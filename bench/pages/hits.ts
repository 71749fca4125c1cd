import type { XCacheConfig } from 'xcache';
import { PAGE_BYTES, SMALL_PAGE_BYTES } from '../page.js';
import type { Row, Selection } from '../rows.js';
import { profileServer } from './client.js';
import { CACHED_PAGES, Contenders, type Running } from './contenders.js';
import { type Load, measure, type Trial, warm } from './wrk.js';

const SECONDS_A_ROUND = 2;
const SECONDS_A_PROFILE = 3;
const COMPRESSING = { compresses: true };

/** Exact names, regular expressions and globs in equal parts. The one that matches stands first, so it is tried last. */
function rules(count: number): XCacheConfig {
  const some = (name: (index: number) => string): Record<string, number> =>
    Object.fromEntries(Array.from({ length: (count - 1) / 3 }, (_, index) => [name(index), 60]));
  const glob = { ...CACHED_PAGES.glob, ...some((index) => `/blog${index}/**`) };
  return {
    cache_pages: { ...some((index) => `/about${index}`), regexp: some((index) => `^/shop${index}/\\d+$`), glob },
  };
}

const SERVERS = {
  'node:http': (all) => all.node('http'),
  'Express, constant': (all) => all.node('constant'),
  least: (all) => all.node('least hits'),
  'least in Express': (all) => all.node('least hits in Express'),
  Express: (all) => all.node('express'),
  apicache: (all) => all.node('apicache', COMPRESSING),
  'apicache-plus': (all) => all.node('apicache-plus', COMPRESSING),
  Varnish: (all) => all.varnish(COMPRESSING),
  nginx: (all) => all.nginx(COMPRESSING),
  middleware: (all) => all.node('middleware'),
  holes: (all) => all.node('holes'),
  listener: (all) => all.node('listener'),
  'apicache-plus on Redis': (all) => all.onRedis('apicache-plus', COMPRESSING),
  'Redis, memory off': (all) => all.onRedis('listener', { config: { cache_memory: false } }),
  'Redis, memory on': (all) => all.onRedis('listener'),
  '10 rules': (all) => all.node('listener', { config: rules(10) }),
  '1,000 rules': (all) => all.node('listener', { config: rules(1000) }),
  'small pages': (all) => all.node('listener', { bytes: SMALL_PAGE_BYTES }),
} satisfies Record<string, (all: Contenders) => Promise<Running>>;

interface Case {
  readonly name: string;
  readonly server: keyof typeof SERVERS;
  readonly load: Load;
}

const PLAIN: Load = { bytes: PAGE_BYTES };
const UNCACHED: Load = { ...PLAIN, path: '/uncached' };

function inEncoding(isGzip: boolean): Case[][] {
  const of = (name: string, server: Case['server']): Case => ({
    name: isGzip ? `${name}, gzip` : name,
    server,
    load: { ...PLAIN, isGzip },
  });
  return [
    [
      of('Varnish', 'Varnish'),
      of('nginx', 'nginx'),
      of('node:http, constant buffer', 'node:http'),
      of('xcache listener()', 'listener'),
      of('least cache', 'least'),
    ],
    [
      of('apicache-plus', 'apicache-plus'),
      of('apicache', 'apicache'),
      of('xcache, three holes', 'holes'),
      of('xcache middleware()', 'middleware'),
      of('Express, constant middleware', 'Express, constant'),
      of('least cache in Express', 'least in Express'),
    ],
  ];
}

/** The cases of one heat take turns with each other. */
const HEATS: readonly (readonly Case[])[] = [
  ...inEncoding(true),
  ...inEncoding(false),
  [
    { name: 'Express, constant route', server: 'Express', load: UNCACHED },
    { name: 'xcache middleware(), no rule matches', server: 'middleware', load: UNCACHED },
  ],
  [
    { name: 'xcache on Redis, memory off', server: 'Redis, memory off', load: PLAIN },
    { name: 'apicache-plus on Redis', server: 'apicache-plus on Redis', load: PLAIN },
    { name: 'xcache on Redis', server: 'Redis, memory on', load: PLAIN },
  ],
  [
    { name: 'xcache, 10 rules', server: '10 rules', load: PLAIN },
    { name: 'xcache, 1,000 rules', server: '1,000 rules', load: PLAIN },
  ],
  [
    { name: 'xcache, 1 small page', server: 'small pages', load: { bytes: SMALL_PAGE_BYTES, pages: 1 } },
    { name: 'xcache, 10,000 small pages', server: 'small pages', load: { bytes: SMALL_PAGE_BYTES, pages: 10_000 } },
  ],
];

export async function benchPageHits(only: Selection, rounds: number): Promise<Row[]> {
  const contenders = new Contenders({ isPinned: true });
  const started = new Map<Case['server'], Running>();
  const heats: (Trial & Row)[][] = [];
  try {
    for (const cases of HEATS) {
      const heat: (Trial & Row)[] = [];
      for (const { name, server, load } of cases.filter((each) => only.test(`hits: ${each.name}`))) {
        console.error(`Warming hits: ${name}`);
        const running = started.get(server) ?? (await SERVERS[server](contenders));
        started.set(server, running);
        await warm(running, load);
        heat.push({ name: `hits: ${name}`, running, load, unit: 'requests/s', samples: [] });
      }
      await measure(heat, SECONDS_A_ROUND);
      heats.push(heat);
    }
    for (let round = 0; round < rounds && started.size > 0; round++) {
      console.error(`hits: round ${round + 1} of ${rounds}`);
      for (const heat of heats) {
        const rates = await measure(heat, SECONDS_A_ROUND);
        for (const [index, { samples }] of heat.entries()) samples.push(rates[index] as number);
      }
    }
    // After the rounds, so that the profiler does not slow them.
    for (const trial of heats.flat()) {
      const saveProfile = await profileServer(trial.running, trial.name);
      if (saveProfile) await measure([trial], SECONDS_A_PROFILE).then(saveProfile);
    }
  } finally {
    await contenders.stop();
  }
  return heats.flat();
}
