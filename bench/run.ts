import { parseArgs } from 'node:util';
import { benchMethods } from './methods.js';
import { benchCounting, benchStartup } from './overheads.js';
import { benchPages } from './pages.js';
import type { Row } from './rows.js';
import { benchSimulate } from './simulate.js';
import { tableOf } from './table.js';

const MAX_ROUNDS = 50;
const MAX_REPLAYS = 3;
const SECONDS_A_ROUND = 1;
const STARTS_A_ROUND = 3;

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '9' } },
  allowPositionals: true,
});
const rounds = Number(values.rounds);
if (!Number.isInteger(rounds) || rounds < 1 || rounds > MAX_ROUNDS || positionals.length > 1) {
  console.error(`Usage: npm run bench -- [--rounds 1..${MAX_ROUNDS}] [a regular expression on the names of the rows]`);
  process.exit(2);
}
const only = new RegExp(positionals[0] ?? '');

const rows: Row[] = [...(await benchPages(only, rounds, SECONDS_A_ROUND)), ...(await benchMethods(only, rounds))];
if (only.test('import and createCache()')) rows.push(benchStartup(rounds * STARTS_A_ROUND));
if (only.test('counting one decision')) rows.push(benchCounting(rounds));
rows.push(...(await benchSimulate(only, Math.min(rounds, MAX_REPLAYS))));
console.log(tableOf(rows));
