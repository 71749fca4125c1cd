import { createCache } from 'xcache';
import { redisDriver } from 'xcache/drivers';
import { json } from 'xcache/serializers';

test('a typed call is cached', async () => {
  const config = { cache_driver: 'memory', cache_serializer: 'json', cache_methods: { default: 60 } };
  const cache = createCache({ config, drivers: { redis: redisDriver() }, serializers: { json: json() } });
  let runs = 0;
  const find = cache.wrap('find', (id: number) => ({ id, run: ++runs }));
  expect([(await find(7)).run, (await find(7)).run]).toEqual([1, 1]);
  await cache.close();
}, 60_000);
