import { once } from 'node:events';
import http from 'node:http';
import express5 from 'express';
import express4 from 'express4';
import { onTestFinished } from 'vitest';
import { openCache } from './cache.js';

/** Every way in which the cache can stand in front of an app. */
export const FRONTS = [
  { name: 'middleware on Express 5', express: express5, isListener: false },
  { name: 'middleware on Express 4', express: express4, isListener: false },
  { name: 'listener on Express 5', express: express5, isListener: true },
  { name: 'listener on Express 4', express: express4, isListener: true },
];

/** A client that neither decodes nor adds anything. */
export function clientOf(port) {
  const open = (path, headers = {}, method = 'GET') =>
    http.request({ host: '127.0.0.1', port, path, method, headers, agent: false });
  const send = (method, path, headers, body) =>
    new Promise((resolve, reject) => {
      const req = open(path, headers, method).on('error', reject);
      req.on('response', (res) => {
        const chunks = [];
        res.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
        res.on('end', () => {
          const bytes = Buffer.concat(chunks);
          const { statusCode: status, statusMessage, headers } = res;
          const cache = headers['cache-status']?.replace(/^xcache; |; ttl=-?\d+/g, '');
          resolve({ status, statusMessage, headers, body: bytes, text: bytes.toString(), cache });
        });
      });
      if (Array.isArray(body)) for (const chunk of body) req.write(chunk);
      req.end(Array.isArray(body) ? undefined : body);
    });
  return {
    port,
    open,
    send,
    get: (path, headers) => send('GET', path, headers),
    post: (path, body, headers) => send('POST', path, headers, body),
  };
}

export async function serve(listener) {
  const server = http.createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return { server, ...clientOf(server.address().port) };
}

/** `before` mounts middleware ahead of the cache, and `routes` behind it. `runs` counts what gets past the cache. */
export async function openSite({ front = FRONTS[0], config = {}, options, cache, before, routes }) {
  const { express, isListener } = front;
  cache ??= openCache(typeof config === 'string' ? config : { cache_pages: { default: 60 }, ...config });
  const app = express();
  app.set('env', 'test');
  const site = { cache, app, runs: 0 };
  before?.(app, express);
  if (!isListener) app.use(cache.middleware(options));
  app.use((_req, res, next) => {
    res.locals.run = ++site.runs;
    next();
  });
  routes?.(app, cache, express);
  app.use((req, res) => res.send(`run ${res.locals.run} of ${req.originalUrl}`));
  return Object.assign(site, await serve(isListener ? cache.listener(app, options) : app));
}
