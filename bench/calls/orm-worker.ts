import { cpuSeconds } from '../cpu.js';
import { keepInFlight } from '../in-flight.js';
import { readTrace } from '../traces/read.js';
import { productOf, startContender } from './contenders.js';
import { serve } from './subprocess.js';

export interface Replayed {
  readonly seconds: number;
  readonly cpuSeconds: number;
  readonly loads: number;
}

const ids = readTrace('orm-busy');
let loads = 0;
const { find, finish, close } = await startContender(process.argv[2], async (id) => {
  loads++;
  return productOf(id);
});

async function read(index: number): Promise<void> {
  const id = ids[index] as number;
  if ((await find(id))?.id !== id) throw new Error(`Wrong result for ${id}.`);
}

async function replay(width: number): Promise<Replayed> {
  const [began, cpuBefore] = [performance.now(), cpuSeconds([process.pid])];
  await keepInFlight(width, (made) => made < ids.length, read);
  await finish?.();
  return { seconds: (performance.now() - began) / 1000, cpuSeconds: cpuSeconds([process.pid]) - cpuBefore, loads };
}

serve(replay, close);
