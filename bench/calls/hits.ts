import type { Row, Selection } from '../rows.js';
import { METHOD_CONTENDERS } from './contenders.js';
import { measureRates, Subprocess } from './subprocess.js';

const PREFIX = 'methods: ';

/** Awaited hits over 1,000 keys of a small record. */
export function benchMethodHits(only: Selection, rounds: number): Promise<Row[]> {
  const names = Object.keys(METHOD_CONTENDERS).map((name) => PREFIX + name);
  const rows = names.filter((name) => only.test(name)).map((name): Row => ({ name, unit: 'hits/s', samples: [] }));
  return measureRates(rows, rounds, ({ name }) => new Subprocess('hit-worker.ts', name.slice(PREFIX.length)));
}
