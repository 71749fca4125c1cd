import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { openCache } from '../../support/cache.js';
import { openSite } from '../../support/site.js';

export const FILLER = `<p>${'caf\u00e9 and tea '.repeat(200)}</p>`;
export const PRIVATE = 'private, no-cache, must-revalidate';

export function textOf({ body, headers }) {
  const decode = { gzip: gunzipSync, br: brotliDecompressSync }[headers['content-encoding']];
  return String(decode ? decode(body) : body);
}

/**
 * A site whose hole `name` gives the request's X-Name. `handler` gets a function that calls it. With a listener in
 * front, the app has a middleware too.
 */
export async function openHoleSite({ front, rule, config, options, before, after, handler, render, html }) {
  const cache = openCache({ cache_pages: { default: { ttl: 60, ...rule } }, ...config });
  const hole = cache.hole('name', render ?? ((req) => req.headers['x-name']), { html });
  handler ??= async (_req, res, name) => res.send(`<h1>${await name()}</h1>${FILLER}`);
  const site = await openSite({
    front,
    cache,
    options,
    before: (app) => {
      before?.(app, cache, hole);
      if (front?.isListener) app.use(cache.middleware());
    },
    routes: (app) => {
      after?.(app);
      app.use((req, res, next) => Promise.resolve(handler(req, res, () => hole(req, res), cache)).catch(next));
      app.use((error, _req, res, _next) => res.headersSent || res.status(500).send(`failed: ${error.message}`));
    },
  });
  return Object.assign(site, {
    hole,
    as: (name, headers, path = '/') => site.get(path, { 'x-name': name, ...headers }),
  });
}
