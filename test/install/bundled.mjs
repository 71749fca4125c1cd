import { createServer } from 'node:http';
import { createCache } from 'xcache';
import { json } from 'xcache/serializers';

// Prints what it found as JSON. It has no package but xcache, so that nothing else can be blamed for a bundle.

async function useCache(cache_driver) {
  const cache_hosts = { redis: { host: process.env.REDIS_HOST, options: { OPT_PREFIX: String(process.pid) } } };
  const config = { cache_driver, cache_hosts, cache_fallback: false, cache_timeout: 10 };
  const cache = createCache({ defaults: config, serializers: { json: json() }, logger: false });
  let runs = 0;
  const admin = cache.admin({ authorize: () => true });
  const page = cache.listener((_req, res) => res.end(`run ${++runs}`));
  const server = createServer((req, res) => (req.url === '/a/b' ? page(req, res) : admin(req, res, () => res.end())));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const get = async (path) => (await fetch(`http://127.0.0.1:${server.address().port}${path}`)).text();
  await cache.ready();
  await get('/a/b');
  const found = { page: await get('/a/b'), hasDashboard: (await get('/')).includes('<script') };
  const { backends, config: status } = cache.stats();
  await cache.close();
  server.close().closeAllConnections();
  return { ...found, state: backends[0].state, release: status.release };
}

useCache(process.argv[2]).then((found) => console.log(JSON.stringify(found)));
