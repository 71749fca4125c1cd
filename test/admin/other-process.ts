import express from 'express';
import { createCache } from 'xcache';

const cache = createCache({ config: { cache_driver: 'memory', cache_methods: { Elsewhere_find: 60 } } });
await cache.wrap('Elsewhere_find', () => 1)();
const server = express()
  .use('/_cache', cache.admin({ authorize: () => true }))
  .listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
