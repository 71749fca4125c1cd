export { BACKENDS, type Backend, externalEntry, hasBackend, startBackend } from './backends.js';
export { makeCertificate } from './certificate.js';
export { startMemcached } from './memcached.js';
export { startMongo } from './mongodb.js';
export { findProgram, hasProgram } from './programs.js';
export {
  type RedisGroup,
  type RedisSentinel,
  redisCommand,
  startRedis,
  startRedisCluster,
  startRedisSentinel,
} from './redis.js';
export { type Relay, startRelay } from './relay.js';
export {
  ask,
  freePort,
  type HostEntry,
  type ServerProcess,
  startServer,
  type TestServer,
  waitFor,
} from './server-process.js';
