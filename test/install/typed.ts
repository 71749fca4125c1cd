// Compiled by old and new TypeScript under each module mode, never run. An expected error shows that a type is not `any`.

import { type Cache, createCache } from 'xcache';
import { redisDriver } from 'xcache/drivers';
import { json } from 'xcache/serializers';

export const cache: Cache = createCache({ drivers: { redis: redisDriver() }, serializers: { json: json() } });
export const find = cache.wrap('find', (id: number) => ({ id }), { tags: (id) => [id.toFixed()] });
export const found: Promise<{ id: number }> = find(7);

// @ts-expect-error: it takes a number
find('7');
// @ts-expect-error: the options follow the function
cache.wrap('find', (id: number) => id, { tags: (id) => [id.toUpperCase()] });
// @ts-expect-error: no such option
json({ unknown: true });
// @ts-expect-error: it returns a factory
export const text: string = redisDriver();
