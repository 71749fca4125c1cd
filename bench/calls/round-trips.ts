import { startRedis } from '../../test/support/servers/index.js';
import type { Row, Selection } from '../rows.js';
import { atDistance } from './distance.js';
import { onRedis, openCache } from './open.js';
import { MISS, SET } from './writers.js';

/** So long that the time of a call is the number of its trips. */
const ROUND_TRIP = 50;

const CALLS = { 'trips: a miss': MISS, 'trips: a set': SET };

/** The round trips in a row to one Redis, until the call's write has landed. */
export async function benchRoundTrips(only: Selection, rounds: number): Promise<Row[]> {
  const calls = Object.entries(CALLS).filter(([name]) => only.test(name));
  if (calls.length === 0) return [];
  const redis = await startRedis();
  const far = await atDistance(redis.port, ROUND_TRIP);
  const cache = await openCache(onRedis(far.port));
  try {
    const rows: Row[] = [];
    for (const [name, operation] of calls) {
      const call = operation.on(cache);
      const trips: number[] = [];
      for (let id = 0; id <= rounds; id++) {
        const began = performance.now();
        await call(id);
        await cache.flush();
        trips.push(Math.round((performance.now() - began) / ROUND_TRIP));
      }
      // The first call may have to load a script.
      rows.push({ name, unit: 'round trips', samples: trips.slice(1) });
    }
    return rows;
  } finally {
    await cache.close();
    far.stop();
    await redis.stop();
  }
}
