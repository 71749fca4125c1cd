import { keepInFlight } from '../in-flight.js';
import { serve } from './subprocess.js';
import { WRITERS } from './writers.js';

const IN_FLIGHT = 32;

const [name = '', backends = ''] = process.argv.slice(2);
const start = WRITERS[name];
if (!start) throw new Error(`There is no contender ${name}.`);
const { call, finish, hasLanded, close } = await start(JSON.parse(backends));
let nextId = 0;

async function callsPerSecond(milliseconds: number): Promise<number> {
  const began = performance.now();
  const goesOn = (): boolean => performance.now() - began < milliseconds;
  const calls = await keepInFlight(IN_FLIGHT, goesOn, () => call(nextId++));
  await finish?.();
  const rate = (calls * 1000) / (performance.now() - began);
  for (const id of [nextId - 1, nextId - Math.ceil(calls / 2)]) {
    if (hasLanded && !(await hasLanded(id))) throw new Error(`${name}: the write of call ${id} was lost.`);
  }
  return rate;
}

serve(callsPerSecond, close);
