import { openSite } from '../support/site.js';

export const JSON_TYPE = { 'content-type': 'application/json' };

/** A site with a default TTL of 60 s, and a dashboard behind the cache. */
export async function openAdmin({ path = '/_cache', authorize = () => true, ...options } = {}) {
  const site = await openSite({ ...options, routes: (app, cache) => app.use(path, cache.admin({ authorize })) });
  const call = async (route, body, headers) => {
    const response = await site.post(`${path}/${route}`, JSON.stringify(body), { ...JSON_TYPE, ...headers });
    return { ...response, json: JSON.parse(response.text) };
  };
  return Object.assign(site, { call, url: `http://127.0.0.1:${site.port}` });
}
