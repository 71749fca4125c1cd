import { createCache } from 'xcache';
import { FakeServer } from './fake-server.js';
import { inVirtualTime, skew, sleep } from './virtual-time.js';

const NEVER = new Promise(() => {});

/**
 * A test in virtual time, where durations are exact. `open` gives a cache on the shared backend and fallback.
 * Its `fault` is "refuses" or "silent" while it cannot reach the backend. A call to the backend takes its
 * `distance`, or 1 ms, and then waits for `hold(operation, key)`. `traits` are those of the backend's driver.
 */
export function simulate(scenario, traits = {}) {
  return (...args) =>
    inVirtualTime(async () => {
      const [main, spare] = [new FakeServer(), new FakeServer()];
      const caches = [];
      const open = (settings = {}, fault = undefined, ownDrivers = {}) => {
        const state = { fault, logs: [], events: [] };
        const around = async (operation, key, act) => {
          await sleep(cache.distance ?? 1);
          if (cache.hold) await cache.hold(operation, key);
          if (cache.fault === 'refuses') throw new Error('connection refused');
          return cache.fault === 'silent' ? NEVER : act();
        };
        const time = async () => skew.run(0, Date.now);
        const drivers = {
          main: main.driver({ around, time, timeBlur: 2, ...traits }),
          spare: spare.driver({ time }),
          ...ownDrivers,
        };
        const log = (line) => state.logs.push(line);
        const config = { cache_driver: 'main', cache_fallback: 'spare', cache_values: { default: 600 }, ...settings };
        const cache = Object.assign(
          createCache({ config, drivers, logger: { info: log, warn: log, error: log } }),
          state,
        );
        caches.push(cache.on('backend', (status) => state.events.push(status.state)));
        return cache;
      };
      try {
        await scenario({ main, spare, open }, ...args);
      } finally {
        await Promise.all(caches.map((cache) => cache.close()));
      }
    });
}

export async function timed(work) {
  const began = performance.now();
  const result = await work();
  return { result, took: performance.now() - began };
}

/** The two kinds of driver: one with only get, set, delete and swap, and one that offers batches. */
export const PLAIN = {};
export const BATCHING = { logLength: 8192 };
