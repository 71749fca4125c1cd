import { readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import type { Cache, XCacheConfig } from 'xcache';
import { productOf } from './contenders.js';
import { onFiles, onRedis, openCache, TTL_SECONDS } from './open.js';

export const FAR_ROUND_TRIP = 20;
const FAR_CLIENTS = 4;

export interface Backends {
  readonly folder: string;
  readonly redis: number;
  /** The port of the same Redis, a round trip of `FAR_ROUND_TRIP` ms away. */
  readonly farRedis: number;
}

export interface Writer {
  /** Each call has a new `id`, counted from 0. */
  call(id: number): Promise<unknown>;
  finish?(): Promise<unknown>;
  /** Whether the backend has what that call wrote. */
  hasLanded?(id: number): Promise<boolean>;
  close?(): Promise<unknown>;
}

type Start = (backends: Backends) => Promise<Writer>;

interface Operation {
  on(cache: Cache): (id: number) => Promise<unknown>;
  hasLanded(reader: Cache, id: number): Promise<boolean>;
}

export const MISS: Operation = {
  on: (cache) => cache.wrap('Catalog_find', async (id: number) => productOf(id)),
  hasLanded: async (reader, id) => (await reader.wrap('Catalog_find', async (_id: number) => false)(id)) !== false,
};
export const SET: Operation = {
  on: (cache) => (id) => cache.values.set(`product${id}`, productOf(id)),
  hasLanded: (reader, id) => reader.values.has(`product${id}`),
};
const INCREMENT: Operation = {
  on: (cache) => () => cache.values.increment('views'),
  hasLanded: async (reader, id) => Number(await reader.values.get('views')) > id,
};

async function xcache(backend: XCacheConfig, operation: Operation, count = 1): Promise<Writer> {
  const config = { ...backend, cache_namespace: `process-${process.pid}` };
  const caches = await Promise.all(Array.from({ length: count }, () => openCache(config)));
  const calls = caches.map(operation.on);
  return {
    call: (id) => (calls[id % count] as Writer['call']).call(undefined, id),
    finish: () => Promise.all(caches.map((cache) => cache.flush())),
    async hasLanded(id: number): Promise<boolean> {
      const reader = await openCache(config);
      return operation.hasLanded(reader, id).finally(() => reader.close());
    },
    close: () => Promise.all(caches.map((cache) => cache.close())),
  };
}

async function ioredis(
  port: number,
  call: (client: Redis, id: number) => Promise<unknown>,
  count = 1,
): Promise<Writer> {
  const clients = Array.from({ length: count }, () => new Redis(port, '127.0.0.1'));
  await Promise.all(clients.map((client) => client.ping()));
  return { call: (id) => call(clients[id % count] as Redis, id) };
}

const keyOf = (id: number): string => `${process.pid}:product:${id}`;

function set(client: Redis, id: number): Promise<unknown> {
  return client.set(keyOf(id), JSON.stringify(productOf(id)), 'EX', TTL_SECONDS);
}

async function missOnFiles(folder: string, id: number): Promise<void> {
  const path = join(folder, String(id));
  if (await readFile(path).catch(() => undefined)) return;
  await writeFile(`${path}.tmp`, JSON.stringify(productOf(id)));
  await rename(`${path}.tmp`, path);
}

/** Each of xcache's calls, then the least that the backend's own client needs for the same. */
export const WRITERS: Readonly<Record<string, Start>> = {
  'writes: method misses on files': ({ folder }) => xcache(onFiles(join(folder, 'xcache')), MISS),
  'writes: bare read, write and rename': async ({ folder }) => ({ call: (id) => missOnFiles(folder, id) }),
  'writes: method misses on Redis': ({ redis }) => xcache(onRedis(redis), MISS),
  'writes: bare GET and SET': ({ redis }) =>
    ioredis(redis, async (client, id) => (await client.get(keyOf(id))) ?? set(client, id)),
  'writes: values.set': ({ redis }) => xcache(onRedis(redis), SET),
  'writes: bare SET': ({ redis }) => ioredis(redis, set),
  'writes: values.increment': ({ redis }) => xcache(onRedis(redis), INCREMENT),
  'writes: bare INCR': ({ redis }) => ioredis(redis, (client) => client.incr('views')),
  'writes: values.set, four caches 20 ms away': ({ farRedis }) => xcache(onRedis(farRedis), SET, FAR_CLIENTS),
  'writes: bare SET, four clients 20 ms away': ({ farRedis }) => ioredis(farRedis, set, FAR_CLIENTS),
};
