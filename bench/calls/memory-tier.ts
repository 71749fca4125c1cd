import { LRUCache } from 'lru-cache';
import type { Row, Selection } from '../rows.js';
import { readTrace, type TraceName } from '../traces/read.js';
import { openCache } from './open.js';

const NAME = 'Catalog_find';

interface Case {
  readonly trace: TraceName;
  readonly valueBytes: number;
  readonly megabytes: number;
}

/** The default size, and sizes that hold only a part of the trace. */
const CASES: readonly Case[] = [
  { trace: 'web07', valueBytes: 20_000, megabytes: 64 },
  { trace: 'web07', valueBytes: 20_000, megabytes: 16 },
  { trace: 'orm-busy', valueBytes: 1000, megabytes: 16 },
  { trace: 'orm-busy', valueBytes: 1000, megabytes: 4 },
];

/** `overhead` is what it pays for keeping an entry, beside its key and value. */
async function hitsOfLru(ids: readonly number[], { valueBytes, megabytes }: Case, overhead = 0): Promise<number> {
  const lru = new LRUCache<number, true>({ maxSize: megabytes * 2 ** 20 });
  let hits = 0;
  for (const id of ids) {
    if (lru.get(id)) hits++;
    else lru.set(id, true, { size: valueBytes + `${NAME}:${id}`.length + overhead });
  }
  return hits;
}

/** It pays for each entry what the tier charges. */
async function hitsOfChargedLru(ids: readonly number[], each: Case): Promise<number> {
  const cache = await openCache({ cache_driver: 'memory' });
  await cache.wrap(NAME, async (_id: number) => '')(1);
  const overhead = cache.stats().memory.bytes - `${NAME}:1`.length;
  await cache.close();
  return hitsOfLru(ids, each, overhead);
}

/** In front of a backend that loses nothing. */
async function hitsOfTier(ids: readonly number[], { valueBytes, megabytes }: Case): Promise<number> {
  const cache_hosts = { memory: { max_size: '1GB' } };
  const cache = await openCache({ cache_driver: 'memory', cache_hosts, cache_memory: `${megabytes}MB` });
  const find = cache.wrap(NAME, async (id: number) => String(id).padEnd(valueBytes));
  let hits = 0;
  cache.on('decision', ({ from }) => {
    if (from === 'memory') hits++;
  });
  for (const id of ids) await find(id);
  await cache.close();
  return hits;
}

const CONTENDERS = { xcache: hitsOfTier, 'charged LRU': hitsOfChargedLru, 'free LRU': hitsOfLru };

/** The share of a trace's reads that memory answers. It does not depend on speed, so it is measured once. */
export async function benchMemoryTier(only: Selection): Promise<Row[]> {
  const rows: Row[] = [];
  for (const each of CASES) {
    for (const [contender, hitsOf] of Object.entries(CONTENDERS)) {
      const name = `tier: ${contender}, ${each.trace}, ${each.valueBytes / 1000} kB each in ${each.megabytes} MB`;
      if (!only.test(name)) continue;
      console.error(name);
      const ids = readTrace(each.trace);
      rows.push({ name, unit: '% hits', samples: [(100 * (await hitsOf(ids, each))) / ids.length] });
    }
  }
  return rows;
}
