import { METHOD_CONTENDERS, type Product } from './method-contenders.js';

// One contender in a process of its own. It answers each number of milliseconds with its hits per second.

const KEYS = 1000;

let loads = 0;

async function load(id: number): Promise<Product> {
  loads++;
  return { id, name: `Product ${id}`, price: id + 0.99, inStock: id % 2 === 0, tags: ['new', 'sale'] };
}

const start = METHOD_CONTENDERS[process.argv[2] ?? ''];
if (!start) throw new Error(`There is no contender ${process.argv[2]}.`);
const { find, close } = await start(load);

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
process.on('message', async (milliseconds: number) => process.send?.(await hitsPerSecond(milliseconds)));
process.on('disconnect', async () => {
  await close?.();
  process.exit();
});
process.send?.(0);
