import { execFileSync } from 'node:child_process';
import { createWriteStream, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { createGzip } from 'node:zlib';
import { BUILT_URL } from './built.js';
import type { Row, Selection } from './rows.js';

const LINES = 1_000_000;
const LINES_A_CHUNK = 1000;
const LINES_A_SECOND = 12;
const START = Date.UTC(2030, 0, 1);
const CLI = fileURLToPath(new URL('cli.js', BUILT_URL));
const CONFIG = fileURLToPath(new URL('../xcacheconf.example.json', import.meta.url));
const AGENT = 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36';
/** Preloaded into the command. `maxRSS` would include the peak of the process that started it. */
const REPORTER = `import { readFileSync, writeFileSync } from 'node:fs';
  process.on('exit', () => writeFileSync('peak', /VmHWM:\\s*(\\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]));`;

interface Log {
  readonly name: string;
  /** `random` is between 0 and 1. */
  readonly request: (line: number, random: number) => string;
  readonly isGzip?: boolean;
  readonly flags?: readonly string[];
}

/** A few pages get most of the visits. */
function shopRequest(line: number, random: number): string {
  const rank = Math.floor(50_000 ** random);
  if (line % 50 === 0) return 'POST /cart';
  if (line % 10 === 1) return `GET /search?q=word${rank}`;
  if (line % 10 === 2) return `GET /blog/post-${rank}?utm_source=mail&ref=${line}`;
  return line % 10 === 3 ? `GET /assets/${rank % 200}.css` : `GET /products/${rank}`;
}

/** Each gets a row in both key tables, and blames two parameters. */
function distinctRequest(line: number): string {
  return `GET /blog/${line % 2 ? `2030/a-post-with-a-long-title-${line}` : 'index'}?session=${line.toString(36)}&page=2`;
}

const LOGS: readonly Log[] = [
  { name: 'simulate: a shop', request: shopRequest },
  { name: 'simulate: distinct URLs, gzip', request: distinctRequest, isGzip: true },
  { name: 'simulate: distinct uncached paths', request: (line) => `GET /files/report-${line}.pdf` },
  {
    name: 'simulate: distinct URLs, gzip, --compare',
    request: distinctRequest,
    isGzip: true,
    flags: ['--compare', CONFIG],
  },
];

/** Seeded, in the Combined format. */
function* chunksOf({ request }: Log): Generator<string> {
  let state = 1;
  let chunk = '';
  for (let line = 1; line <= LINES; line++) {
    state = (state * 48_271) % 2_147_483_647;
    const date = new Date(START + (line / LINES_A_SECOND) * 1000).toUTCString();
    const [, day, month, year, clock] = date.split(' ');
    chunk += `203.0.113.${state % 250} - - [${day}/${month}/${year}:${clock} +0000] `;
    chunk += `"${request(line, state / 2_147_483_647)} HTTP/1.1" 200 ${state % 50_000} "https://shop.example/" "${AGENT}"\n`;
    if (line % LINES_A_CHUNK > 0) continue;
    yield chunk;
    chunk = '';
  }
}

function replay(folder: string, { flags = [] }: Log): { seconds: number; megabytes: number } {
  const preload = ['--import', `data:text/javascript,${encodeURIComponent(REPORTER)}`];
  const args = [...preload, CLI, 'simulate', 'log', '--config', CONFIG, '--json', '--quiet', ...flags];
  const began = performance.now();
  const report = execFileSync(process.execPath, args, { cwd: folder, encoding: 'utf8' });
  const seconds = (performance.now() - began) / 1000;
  const { requests } = JSON.parse(report) as { requests: number };
  if (requests !== LINES) throw new Error(`simulate read ${requests} of ${LINES} lines.`);
  return { seconds, megabytes: (Number(readFileSync(join(folder, 'peak'), 'utf8')) * 1024) / 1e6 };
}

/** The built command on a million lines, from its start to its exit: a row of time and one of peak memory for each log. */
export async function benchSimulate(only: Selection, rounds: number): Promise<Row[]> {
  const folder = mkdtempSync(join(tmpdir(), 'xcache-bench-'));
  const rows: Row[] = [];
  try {
    for (const log of LOGS.filter(({ name }) => only.test(name))) {
      const file = createWriteStream(join(folder, 'log'));
      await (log.isGzip ? pipeline(chunksOf(log), createGzip(), file) : pipeline(chunksOf(log), file));
      const runs = Array.from({ length: rounds }, () => replay(folder, log));
      rows.push(
        { name: `${log.name}, time`, unit: 's', samples: runs.map(({ seconds }) => seconds) },
        { name: `${log.name}, peak memory`, unit: 'MB', samples: runs.map(({ megabytes }) => megabytes) },
      );
    }
    return rows;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
