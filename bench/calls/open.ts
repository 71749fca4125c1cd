import type { Cache, XCacheConfig } from 'xcache';
import { loadBuilt } from '../built.js';

export const TTL_SECONDS = 3600;

export function onFiles(path: string): XCacheConfig {
  return { cache_hosts: { file: { path } } };
}

export function onRedis(port: number): XCacheConfig {
  return { cache_driver: 'redis', cache_fallback: false, cache_hosts: { redis: { host: `127.0.0.1:${port}` } } };
}

/** A connected cache that keeps every method result and value. */
export async function openCache(config: XCacheConfig): Promise<Cache> {
  const rules = { cache_methods: { default: TTL_SECONDS }, cache_values: { default: TTL_SECONDS } };
  const cache = (await loadBuilt()).createCache({ config: { ...rules, ...config } });
  await cache.ready();
  return cache;
}
