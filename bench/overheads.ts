import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { memoryHit } from '../src/core/events/decision.js';
import { Monitor } from '../src/core/events/monitor.js';
import { Observations } from '../src/site-stats/observed/observations.js';
import { BUILT_URL } from './built.js';
import type { Row, Selection } from './rows.js';

const DECISIONS = 5_000_000;
const STARTUP = 'overhead: import and createCache()';
const COUNTING = 'overhead: counting one decision';

export async function benchOverheads(only: Selection, rounds: number): Promise<Row[]> {
  return [
    ...(only.test(STARTUP) ? [benchStartup(rounds)] : []),
    ...(only.test(COUNTING) ? [benchCounting(rounds)] : []),
  ];
}

/** In a new process each time, with the example config. */
function benchStartup(rounds: number): Row {
  const folder = mkdtempSync(join(tmpdir(), 'xcache-bench-'));
  copyFileSync(new URL('../xcacheconf.example.json', import.meta.url), join(folder, 'xcacheconf.json'));
  const program = `const began = performance.now();
    const cache = (await import(${JSON.stringify(BUILT_URL)})).createCache({ logger: false });
    console.log(performance.now() - began);
    await cache.close();`;
  const run = (): number =>
    Number(execFileSync(process.execPath, ['--input-type=module', '-e', program], { cwd: folder }));
  const samples = Array.from({ length: rounds }, run);
  rmSync(folder, { recursive: true });
  return { name: STARTUP, unit: 'ms', samples };
}

/** Counting cannot be switched off, and is far too quick to show between two runs of wrk, so it is timed alone. */
function benchCounting(rounds: number): Row {
  const monitor = new Monitor(undefined, new Observations());
  const rules = Array.from({ length: 10 }, (_, index) => `glob:/section${index}/**`);
  // More than the rankings hold, and half of them with a query.
  const urls = Array.from({ length: 1000 }, (_, index) => `/products/${index}${index % 2 ? '?page=2' : ''}`);
  const run = (): number => {
    const began = performance.now();
    for (let count = 0; count < DECISIONS; count++) {
      monitor.record(memoryHit('cache_pages', urls[count % 1000] as string, rules[count % 10], 1));
    }
    return ((performance.now() - began) * 1e6) / DECISIONS;
  };
  return { name: COUNTING, unit: 'ns', samples: Array.from({ length: rounds }, run) };
}
