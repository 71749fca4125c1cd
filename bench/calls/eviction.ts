import { Redis } from 'ioredis';
import { startRedis } from '../../test/support/servers/index.js';
import { keepInFlight } from '../in-flight.js';
import type { Row, Selection } from '../rows.js';
import { readTrace } from '../traces/read.js';
import { onRedis, openCache, TTL_SECONDS } from './open.js';

const POLICIES = ['allkeys', 'volatile'].flatMap((keys) => ['lru', 'lfu', 'random'].map((by) => `${keys}-${by}`));
const VALUE = Buffer.alloc(10_000, 'x');
const MAX_MEMORY = '8mb';
const READS = 20_000;
const IN_FLIGHT = 16;

interface Reader {
  read(id: number, compute: () => Buffer): Promise<unknown>;
  close(): unknown;
}

async function plain(port: number): Promise<Reader> {
  const redis = new Redis({ host: '127.0.0.1', port });
  return {
    read: async (id, compute) =>
      (await redis.getBuffer(`${id}`)) ?? redis.set(`${id}`, compute(), 'EX', TTL_SECONDS).catch(() => {}),
    close: () => redis.disconnect(),
  };
}

async function xcache(port: number, isTagged: boolean): Promise<Reader> {
  const cache = await openCache({ ...onRedis(port), cache_memory: false, cache_timeout: 10 });
  return {
    read: (id, compute) => cache.values.getOrSet(`${id}`, compute, isTagged ? { tags: [`product:${id}`] } : {}),
    close: () => cache.close(),
  };
}

const CONTENDERS: Record<string, (port: number) => Promise<Reader>> = {
  'GET and SET': plain,
  xcache: (port) => xcache(port, false),
  'xcache with tags': (port) => xcache(port, true),
};

async function percentOfHits(reader: Reader, ids: readonly number[]): Promise<number> {
  // Reads of one id take turns, so that sharing a computation counts for nobody.
  const latest = new Map<number, Promise<unknown>>();
  let misses = 0;
  const compute = (): Buffer => {
    misses++;
    return VALUE;
  };
  await keepInFlight(
    IN_FLIGHT,
    (made) => made < ids.length,
    (index) => {
      const id = ids[index] as number;
      const reading = Promise.resolve(latest.get(id)).then(() => reader.read(id, compute));
      latest.set(id, reading);
      return reading;
    },
  );
  return 100 * (1 - misses / ids.length);
}

/** The hit ratio on a Redis that holds only a part of the trace, under each policy. */
export async function benchEviction(only: Selection): Promise<Row[]> {
  const rows: Row[] = [];
  for (const policy of [...POLICIES, 'volatile-ttl', 'noeviction']) {
    for (const [contender, open] of Object.entries(CONTENDERS)) {
      const name = `eviction: ${contender}, ${policy}`;
      if (!only.test(name)) continue;
      console.error(name);
      const server = await startRedis(['--maxmemory', MAX_MEMORY, '--maxmemory-policy', policy]);
      try {
        const reader = await open(server.port);
        rows.push({ name, unit: '% hits', samples: [await percentOfHits(reader, readTrace('web07').slice(0, READS))] });
        await reader.close();
      } finally {
        await server.stop();
      }
    }
  }
  return rows;
}
