import { startMemcached } from './memcached.js';
import { startMongo } from './mongodb.js';
import { hasProgram } from './programs.js';
import { startRedis } from './redis.js';
import type { HostEntry, ServerProcess } from './server-process.js';

export type Backend = 'redis' | 'memcached' | 'mongodb';

export const BACKENDS: readonly Backend[] = ['redis', 'memcached', 'mongodb'];

const START = { redis: startRedis, memcached: startMemcached, mongodb: startMongo };

/** Whether `startBackend` can work here. See `hasProgram`. */
export function hasBackend(backend: Backend, skipped?: string): boolean {
  return backend === 'mongodb' || hasProgram(backend === 'redis' ? 'redis-server' : 'memcached', skipped);
}

export function startBackend(backend: Backend): Promise<ServerProcess> {
  return START[backend]();
}

/** The server named by REDIS_URL, MEMCACHED_URL or MONGODB_URL. It is not ours to kill or empty. */
export function externalEntry(backend: Backend): HostEntry | undefined {
  const url = process.env[`${backend.toUpperCase()}_URL`];
  return url ? { host: url.replace(/^memcached:\/\//, ''), options: {} } : undefined;
}
