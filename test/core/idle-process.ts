import { setTimeout as sleep } from 'node:timers/promises';
import { createCache } from '../../src/index.js';

// Sets off each kind of timer, with limits of an hour, and closes nothing.

const rule = { ttl: '1h', stale_if_error: '1h', origin_timeout: '1h' };
for (const config of JSON.parse(process.argv[2])) {
  const cache = createCache({
    config: { ...config, cache_lock_timeout: 3600, cache_values: { default: rule } },
    logger: false,
  });
  const read = () => cache.values.getOrSet('a', () => sleep(20, 'done'));
  await Promise.all([read(), read()]);
  await cache.purge({ all: true, soft: true });
  console.log(await read());
}
