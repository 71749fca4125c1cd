import { onTestFinished } from 'vitest';
import { tempFolder } from '../support/cache.js';
import { BACKENDS, startBackend } from '../support/servers/index.js';
import { openSite } from '../support/site.js';

export const JSON_TYPE = { 'content-type': 'application/json' };

/** A site with a default TTL of 60 s, and a dashboard behind the cache. */
export async function openAdmin({ path = '/_cache', authorize = () => true, ...options } = {}) {
  const site = await openSite({ ...options, routes: (app, cache) => app.use(path, cache.admin({ authorize })) });
  const call = async (route, body, headers) => {
    const response = await site.post(`${path}/${route}`, JSON.stringify(body), { ...JSON_TYPE, ...headers });
    return { ...response, json: JSON.parse(response.text) };
  };
  const stats = async (query = 'scope=all') => JSON.parse((await site.get(`${path}/stats?${query}`)).text);
  return Object.assign(site, { call, stats, url: `http://127.0.0.1:${site.port}` });
}

export const DRIVERS = ['file', 'shared', ...BACKENDS];

/** A config for a backend of the test's own. */
export async function configFor(driver) {
  if (!BACKENDS.includes(driver)) return { cache_driver: driver, cache_hosts: { [driver]: { path: tempFolder() } } };
  const server = await startBackend(driver);
  onTestFinished(() => server.stop());
  return { cache_driver: driver, cache_hosts: { [driver]: server.entry } };
}
