import { type ContenderName, Contenders } from './contenders.js';
import { PAGE_BYTES, SMALL_PAGE_BYTES } from './page.js';
import type { Row } from './rows.js';
import { type Load, measure, warm } from './wrk.js';

interface Case {
  readonly name: string;
  readonly server: ContenderName;
  readonly load: Load;
}

const PLAIN: Load = { bytes: PAGE_BYTES };
const CONSTANT: Load = { ...PLAIN, path: '/uncached' };

function inBothEncodings(isGzip: boolean): Case[] {
  const of = (name: string, server: ContenderName, load: Load = PLAIN): Case => ({
    name: isGzip ? `${name}, gzip` : name,
    server,
    load: { ...load, isGzip },
  });
  // Those that are compared run next to each other.
  return [
    of('Varnish', 'Varnish'),
    of('nginx', 'nginx'),
    of('node:http, constant buffer', 'node:http'),
    of('xcache listener()', 'listener'),
    of('apicache', 'apicache'),
    of('apicache-plus', 'apicache-plus'),
    of('xcache middleware()', 'middleware'),
    of('Express, constant buffer', 'Express', CONSTANT),
  ];
}

const CASES: readonly Case[] = [
  ...inBothEncodings(true),
  ...inBothEncodings(false),
  { name: 'xcache middleware(), no rule matches', server: 'middleware', load: CONSTANT },
  { name: 'xcache on Redis, memory off', server: 'Redis, memory off', load: PLAIN },
  { name: 'apicache-plus on Redis', server: 'apicache-plus on Redis', load: PLAIN },
  { name: 'xcache on Redis', server: 'Redis, memory on', load: PLAIN },
  { name: 'xcache, 10 rules', server: '10 rules', load: PLAIN },
  { name: 'xcache, 1,000 rules', server: '1,000 rules', load: PLAIN },
  { name: 'xcache, 1 small page', server: 'small pages', load: { bytes: SMALL_PAGE_BYTES, pages: 1 } },
  { name: 'xcache, 10,000 small pages', server: 'small pages', load: { bytes: SMALL_PAGE_BYTES, pages: 10_000 } },
  { name: 'xcache, misses on files', server: 'misses on files', load: { ...PLAIN, isCold: true } },
  { name: 'xcache, misses on Redis', server: 'misses on Redis', load: { ...PLAIN, isCold: true } },
];

export async function benchPages(only: RegExp, rounds: number, seconds: number): Promise<Row[]> {
  const cases = CASES.filter(({ name }) => only.test(name)).map((each) => ({ ...each, samples: [] as number[] }));
  const contenders = new Contenders();
  const rateOf = async ({ name, server, load }: Case): Promise<number> =>
    measure(await contenders.start(server), load, seconds).catch((cause: unknown) => {
      throw new Error(`Could not measure ${name}`, { cause });
    });
  try {
    for (const each of cases) {
      console.error(`Warming ${each.name}`);
      await warm(await contenders.start(each.server), each.load);
      await rateOf(each);
    }
    for (let round = 0; round < rounds && cases.length > 0; round++) {
      console.error(`Round ${round + 1} of ${rounds}`);
      for (const each of round % 2 === 0 ? cases : cases.toReversed()) each.samples.push(await rateOf(each));
    }
  } finally {
    await contenders.stop();
  }
  return cases.map(({ name, samples }) => ({ name, unit: 'requests/s', samples }));
}
