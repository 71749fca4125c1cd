import express from 'express';
import { createCache } from 'xcache';

const cache = createCache({ config: JSON.parse(process.argv[2]) });
const server = express()
  .use('/_cache', cache.admin({ authorize: () => true }))
  .use(cache.middleware())
  .use((req, res) => res.send(req.path))
  .listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => cache.close().then(() => process.exit()));
