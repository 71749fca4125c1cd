import { productOf, startContender } from './contenders.js';
import { serve } from './subprocess.js';

const KEYS = 1000;

let loads = 0;
const { find, close } = await startContender(process.argv[2], async (id) => {
  loads++;
  return productOf(id);
});

async function callEachKey(): Promise<void> {
  for (let id = 0; id < KEYS; id++) if ((await find(id))?.id !== id) throw new Error(`Wrong result for ${id}.`);
}

async function hitsPerSecond(milliseconds: number): Promise<number> {
  const began = performance.now();
  let hits = 0;
  for (; performance.now() - began < milliseconds; hits += KEYS) await callEachKey();
  if (loads !== KEYS) throw new Error(`${loads} loads for ${KEYS} keys: not every call was a hit.`);
  return (hits * 1000) / (performance.now() - began);
}

await callEachKey();
serve(hitsPerSecond, close);
