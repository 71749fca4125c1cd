import { startRedis } from '../../test/support/servers/index.js';
import type { Row, Selection } from '../rows.js';
import { atDistance } from './distance.js';
import { measureRates, Subprocess } from './subprocess.js';
import { type Backends, FAR_ROUND_TRIP, WRITERS } from './writers.js';

/** Calls that write, 32 in flight. A round ends when its last write has landed. */
export async function benchWrites(only: Selection, rounds: number): Promise<Row[]> {
  const names = Object.keys(WRITERS).filter((name) => only.test(name));
  if (names.length === 0) return [];
  const redis = await startRedis();
  const far = await atDistance(redis.port, FAR_ROUND_TRIP);
  const backends: Backends = { folder: redis.dir, redis: redis.port, farRedis: far.port };
  const rows = names.map((name): Row => ({ name, unit: 'calls/s', samples: [] }));
  try {
    return await measureRates(
      rows,
      rounds,
      ({ name }) => new Subprocess('write-worker.ts', name, JSON.stringify(backends)),
    );
  } finally {
    far.stop();
    await redis.stop();
  }
}
