import { describe, expect, test } from 'vitest';
import { BATCHING, PLAIN, simulate, timed } from './simulation.js';
import { sleep } from './virtual-time.js';

// Calls that nobody awaits in between must end as they would have one after another.

const CALLS = {
  set: (group, name, step) => group.set(name, `${step}0`),
  delete: (group, name) => group.delete(name),
  clear: (group, name) => group.clear({ name }),
  add: (group, name, step) => group.add(name, `${step}1`),
  replace: (group, name, step) => group.replace(name, `${step}2`),
};
const COUNTING = {
  ...CALLS,
  set: (group, name, step) => group.set(name, 10 * step),
  add: (group, name, step) => group.add(name, 100 * step),
  replace: (group, name, step) => group.replace(name, 1000 * step),
  increment: (group, name) => group.increment(name),
};
const RAW = { cache_values: { default: 600, options: { raw: true, serializer: 'json' } } };

function triplesOf(calls) {
  const names = Object.keys(calls);
  return names.flatMap((first) => names.flatMap((second) => names.map((third) => [first, second, third])));
}

describe.each([
  ['plain', PLAIN],
  ['batching', BATCHING],
])('on a %s driver', (_name, traits) => {
  const check = (name, scenario) => test(name, simulate(scenario, traits));

  for (const [kind, calls, settings] of [
    ['entries', COUNTING, {}],
    ['raw values', CALLS, RAW],
  ]) {
    for (const when of ['connected', 'connecting']) {
      check(`any three calls on ${kind} take effect in order: ${when}`, async ({ open }) => {
        const patient = { cache_timeout: '10s', ...settings };
        const { values } = open(patient);
        const cases = triplesOf(calls).flatMap((triple) => [`${triple} on nothing`, `${triple} on a value`]);
        const stepsOf = (name) => name.split(' ')[0].split(',');
        const filled = cases.filter((name) => name.endsWith('value')).flatMap((name) => [name, `${name}, awaited`]);
        await Promise.all(filled.map((name) => calls.set(values, name, 7)));
        const hasty = when === 'connected' ? values : open(patient).values;
        const play = async (name) => {
          const steps = stepsOf(name);
          const answers = await Promise.all(steps.map((call, index) => calls[call](hasty, name, index + 1)));
          const awaited = [];
          for (const [index, call] of steps.entries())
            awaited.push(await calls[call](values, `${name}, awaited`, index + 1));
          const [found, expected] = await hasty.getMany([name, `${name}, awaited`]);
          // An atomic call may already see a later purge, as it might an eviction.
          const isAnswered = steps.lastIndexOf('clear') > 0 || String(answers) === String(awaited);
          return found === expected && isAnswered
            ? []
            : `${name}: ${answers} and ${found}, not ${awaited} and ${expected}`;
        };
        expect((await Promise.all(cases.map(play))).flat()).toEqual([]);
      });
    }
  }

  check('a raw value that is too large does not remove a later one', async ({ open }) => {
    const { values } = open({ ...RAW, cache_max_entry: '1kb' });
    await Promise.all([values.set('k', 'x'.repeat(2000)), values.set('k', 'new')]);
    expect(await values.get('k')).toBe('new');
  });

  check('a set that ends on the fallback does not undo one made since the backend is back', async ({ open, spare }) => {
    let isSlow = false;
    const around = async (operation, key, act) => {
      if (isSlow && operation === 'set' && key.includes(':e:')) await sleep(2000);
      return act();
    };
    const cache = open({ cache_timeout: '5s' }, 'refuses', { spare: spare.driver({ around }) });
    await cache.values.set('k', 'oldest');
    isSlow = true;
    const setting = cache.values.set('k', 'old');
    cache.fault = undefined;
    await sleep(1000);
    expect(cache.events.at(-1)).toBe('up');
    await cache.values.set('k', 'new');
    await setting;
    expect(await cache.values.get('k')).toBe('new');
  });

  check('a long burst that mixes sets and increments of one key does not take a turn for each', async ({ open }) => {
    const { values } = open();
    const call = (_each, index) => (index % 2 ? values.increment('k') : values.set('k', 0));
    const { took } = await timed(() => Promise.all(Array.from({ length: 3000 }, call)));
    expect(took).toBeLessThan(1500);
  });

  check('an atomic call made as the first connection opens follows one that waited for it', async ({ open }) => {
    const cache = open();
    const first = cache.values.add('k', 'first');
    await cache.ready();
    expect(await Promise.all([first, cache.values.add('k', 'second')])).toEqual([true, false]);
  });

  for (const end of ['flush', 'close']) {
    check(`${end}() waits for calls that wait for each other`, async ({ open }) => {
      const cache = open();
      const { values } = cache;
      const calls = [values.set('k', 1), values.increment('k'), values.delete('k'), values.increment('k', 5)];
      await cache[end]();
      expect(await open().values.get('k')).toBe(5);
      expect(await Promise.all(calls)).toEqual([true, 2, undefined, 5]);
    });
  }
});
