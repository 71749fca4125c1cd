import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scenarios, sweep, take } from './model/steps.js';
import { methodSubject, PROCESSES, World } from './model/world.js';
import { inVirtualTime, sleep } from './virtual-time.js';

// For a longer search: MODEL_RUNS=10000 MODEL_SEED=2 npx vitest run test/core/model.test.ts
// To shrink a failure, add MODEL_SHRINK=1 and the MODEL_PATH that it printed.
const numRuns = Number(process.env.MODEL_RUNS ?? 100);
const seed = Number(process.env.MODEL_SEED ?? 1);
const path = process.env.MODEL_PATH;
const everybody = Array.from({ length: PROCESSES }, (_process, index) => index);

async function play(scenario) {
  const world = new World(scenario);
  for (const step of scenario.steps) await take(world, step);
  await sleep(1100);
  for (const index of everybody) await sweep(world, index);
  await world.heal();
  await world.settle();
  await sleep(1100);
  for (const index of everybody) await sweep(world, index);
  return world;
}

/** A cache that stores nothing would break no promise, so each scenario ends by showing that it still works. */
async function computationsOfOneMiss(world) {
  world.main.isFull = false;
  await sleep(1100);
  const before = world.reads.computed;
  const subject = methodSubject('cache_plain', 'last');
  for (const index of [...everybody, ...everybody])
    world.spawn(index, (process) => world.read(process, subject, { takes: 50 }));
  await world.settle();
  return world.reads.computed - before;
}

function run(scenario) {
  return inVirtualTime(async () => {
    const world = await play(scenario);
    const computations = await computationsOfOneMiss(world);
    await world.close();
    return { world, computations };
  }, scenario.seed);
}

test('no read is older than the promises allow, whatever happens around it', {
  timeout: 60_000 + numRuns * 1000,
}, async () => {
  let served = 0;
  const property = fc.asyncProperty(scenarios, async (scenario) => {
    const { world, computations } = await run(scenario);
    expect(world.ledger.faults).toEqual([]);
    expect(computations).toBe(Math.max(new Set(scenario.releases).size, 1));
    served += world.reads.served;
  });
  await fc.assert(property, { numRuns, seed, path, endOnFailure: process.env.MODEL_SHRINK === undefined });
  expect(served).toBeGreaterThan(numRuns * 10);
});

test('a scenario plays the same way each time', async () => {
  for (const scenario of fc.sample(scenarios, { numRuns: 3, seed })) {
    const [first, second] = [await run(scenario), await run(scenario)];
    expect(second.world.ledger.values).toEqual(first.world.ledger.values);
  }
});
