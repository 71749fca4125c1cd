import { inTurn, type Row, type Selection } from '../rows.js';
import type { Replayed } from './orm-worker.js';
import { Subprocess } from './subprocess.js';

const CONTENDERS = ['xcache', 'cache-manager', 'least cache'];
const WIDTHS = { '32 in flight': 32, 'one at a time': 1 };

/** The first million reads of orm-busy, each time in a new process with an empty cache. */
export async function benchOrm(only: Selection, rounds: number): Promise<Row[]> {
  const all = Object.entries(WIDTHS).flatMap(([pace, width]) =>
    CONTENDERS.map((contender) => {
      const rowOf = (figure: string): Row => ({
        name: `orm: ${contender}, ${pace}, ${figure}`,
        unit: 's',
        samples: [],
      });
      return { contender, width, time: rowOf('time'), cpu: rowOf('CPU') };
    }),
  );
  const cases = all.filter(({ time, cpu }) => only.test(time.name) || only.test(cpu.name));
  for (let round = 0; round < rounds && cases.length > 0; round++) {
    console.error(`orm: round ${round + 1} of ${rounds}`);
    for (const { contender, width, time, cpu } of inTurn(cases, round)) {
      const worker = new Subprocess<Replayed>('orm-worker.ts', contender);
      const { seconds, cpuSeconds, loads } = await worker.ask(width).finally(() => worker.close());
      time.samples.push(seconds);
      cpu.samples.push(cpuSeconds);
      time.note = `${loads.toLocaleString('en-US')} loads`;
    }
  }
  return cases.flatMap(({ time, cpu }) => [time, cpu]);
}
