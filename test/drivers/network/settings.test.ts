import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { memcachedDriver } from '../../../src/drivers/memcached/index.js';
import { mongodbDriver } from '../../../src/drivers/mongodb/index.js';
import { parseMongoTarget } from '../../../src/drivers/mongodb/target.js';
import { tlsFor } from '../../../src/drivers/network/tls.js';
import { redisDriver } from '../../../src/drivers/redis/index.js';
import { parseRedisTarget } from '../../../src/drivers/redis/target.js';
import { failureOf } from './support.js';

// Nothing here connects.
const FACTORIES = { redis: redisDriver(), memcached: memcachedDriver, mongodb: mongodbDriver };

test.each([
  [undefined, {}, { addresses: [{ host: '127.0.0.1', port: 6379 }], database: 0, tls: undefined }],
  ['cache_1:7000', { OPT_DATABASE: '3' }, { addresses: [{ host: 'cache_1', port: 7000 }], database: 3 }],
  ['[::1]:7000', { password: '' }, { addresses: [{ host: '::1', port: 7000 }], password: undefined }],
  ['/run/redis.sock', {}, { addresses: [{ path: '/run/redis.sock' }] }],
  ['unix:///run/redis.sock', {}, { addresses: [{ path: '/run/redis.sock' }] }],
  ['redis://:p%40ss,x@a/2', {}, { addresses: [{ host: 'a', port: 6379 }], password: 'p@ss,x', database: 2 }],
  ['rediss://me:pw@[::1]:1/2?family=0', { OPT_DATABASE: 5 }, { username: 'me', database: 5, tls: {} }],
  ['a, b:2', { sentinel: 'main' }, { addresses: [{ port: 26_379 }, { port: 2 }], sentinel: { master: 'main' } }],
  ['a,b', { cluster: 'true', OPT_DATABASE: 0 }, { cluster: true }],
  ['a', { OPT_PREFIX: 'x', OPT_SERIALIZER_PHP: true, OPT_SCAN_RETRY: 1 }, { cluster: false }],
])('redis reads %s with %j', (host, options, target) => {
  expect(parseRedisTarget({ host, options })).toMatchObject(target);
});

test.each([
  [undefined, {}, 'mongodb://127.0.0.1:27017/', 'xcache', 'xcache'],
  ['db', {}, 'mongodb://db:27017/', 'xcache', 'xcache'],
  ['127.0.0.1:27017:::cachedb:cachecollection', {}, 'mongodb://127.0.0.1:27017/cachedb', 'cachedb', 'cachecollection'],
  ['db::me:p@ss/w%rd:shop', {}, 'mongodb://me:p%40ss%2Fw%25rd@db:27017/shop', 'shop', 'xcache'],
  ['[::1]:1:me::shop:c', {}, 'mongodb://[::1]:1/shop', 'shop', 'c'],
  ['mongodb://a,b/shop?replicaSet=r', { collection: 'c' }, 'mongodb://a,b/shop?replicaSet=r', 'shop', 'c'],
  ['mongodb+srv://me:pw@c.example.com', { database: 'd' }, 'mongodb+srv://me:pw@c.example.com', 'd', 'xcache'],
])('mongodb reads %s with %j', (host, options, url, database, collection) => {
  expect(parseMongoTarget({ host, options })).toMatchObject({ url, database, collection });
});

test.each([
  ['redis', 'a:99999', {}, 'host has a port outside'],
  ['redis', 'me:hunter2@a:1', {}, 'host has an address that is not'],
  ['redis', 'http://me:hunter2@a', {}, 'host has an address that is not'],
  ['redis', 'redis://me:hunter2#@a', {}, 'Percent-encode'],
  ['redis', 'redis://me:hunter2%@a', {}, 'Percent-encode'],
  ['redis', 'redis://a/one', {}, 'is not a URL'],
  ['redis', 'redis://a?password=hunter2', {}, 'is not a URL'],
  ['redis', 'a,b', {}, 'needs the option "cluster" or "sentinel"'],
  ['redis', 'a', { pasword: 'hunter2' }, 'options.pasword is not an option'],
  ['redis', 'a', { OPT_DATABASE: -1 }, 'OPT_DATABASE must be a whole number'],
  ['redis', 'a', { OPT_DATABASE: 1.5 }, 'OPT_DATABASE must be a whole number'],
  ['redis', 'a', { OPT_DATABASE: 1, cluster: true }, 'must be 0 on a Cluster'],
  ['redis', 'a', { cluster: true, sentinel: 'main' }, 'cannot have both'],
  ['redis', '/a.sock', { cluster: true }, 'cannot be a Unix socket'],
  ['redis', 'a', { cluster: 'maybe' }, 'cluster must be true or false'],
  ['redis', 'a', { sentinel: true }, 'sentinel must be the name of the master'],
  ['redis', 'a', { tls: { authority: 'x' } }, 'options.tls'],
  ['redis', 'a', { tls: { key: 'hunter2' } }, 'tls.key is neither PEM text nor a readable file (ENOENT)'],
  ['redis', 'a', { tls: { key: '-----BEGIN hunter2' } }, 'tls cannot be used'],
  ['redis', 'a', { connect_timeout: 'hunter2' }, 'connect_timeout must be seconds'],
  ['memcached', 'a', { connect_timeout: 0 }, 'connect_timeout must be seconds'],
  ['mongodb', 'a', { connect_timeout: 'forever' }, 'connect_timeout must be seconds'],
  ['memcached', 'a,,b', {}, 'host has an address that is not'],
  ['memcached', 'a,a:11211', {}, 'lists a server twice'],
  ['memcached', 'a', { password: 'hunter2' }, 'needs both'],
  ['mongodb', 'a:1:me:hunter2:x:db:c', {}, 'has more parts'],
  ['mongodb', 'a:port', {}, 'host has an address that is not'],
  ['mongodb', 'a:1:me:hunter2:my.db', {}, 'names a database'],
  ['mongodb', 'a', { collection: 'system.x' }, 'options.collection names a collection'],
  ['mongodb', 'mongo://me:hunter2@a', {}, 'is not a URL'],
  ['mongodb', 'mongodb://me:hunter2/x@a', {}, 'Percent-encode'],
  ['mongodb', 'mongodb://me:hunter2@a:99999', {}, 'host is not valid'],
  ['mongodb', 'mongodb://me:hunter2@a/?nonsense=1', {}, 'unsupported options'],
  ['mongodb', 'mongodb://a/?w=0', {}, 'has w=0'],
])('%s refuses %s with %j', async (driver, host, options, problem) => {
  const error = await failureOf(() => FACTORIES[driver]({ host, options }));
  expect(error.code).toBe('CONFIG_INVALID');
  expect(error.message).toContain(`cache_hosts.${driver}.`);
  expect(error.message).toContain(problem);
  expect(inspect(error)).not.toContain('hunter2');
});

test('redisDriver refuses what is not an ioredis client', () => {
  for (const client of [null, 'redis://a', { sendCommand() {} }]) expect(() => redisDriver(client)).toThrow('ioredis');
});

test('TLS names the server, unless it is an IP address', () => {
  expect(tlsFor({ host: 'cache.example.com', port: 1 }, {})).toEqual({ servername: 'cache.example.com' });
  expect(tlsFor({ host: '127.0.0.1', port: 1 }, {})).toEqual({});
});

test("a MongoDB URL's own timeouts raise the connect limit", () => {
  const limitOf = (query, options = {}) => parseMongoTarget({ host: `mongodb://a/?${query}`, options }).connectTimeout;
  expect(limitOf('connectTimeoutMS=8000&serverSelectionTimeoutMS=5000')).toBe(8000);
  expect(limitOf('connectTimeoutMS=8000', { connect_timeout: '3s' })).toBe(3000);
  expect(limitOf('connectTimeoutMS=100')).toBeUndefined();
});
