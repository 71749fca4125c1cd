import { once } from 'node:events';
import { createServer, type RequestListener, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream';
import express from 'express';
import { createCache } from 'xcache';
import { type Kind, score } from './score.js';
import { loadSuite } from './suite.js';

/** The score that the docs state. A run below it fails. */
const FLOOR: Readonly<Record<Kind, number>> = { required: 142, optimal: 75 };
const PUBLISHED = ['squid', 'apache', 'trafficserver', 'varnish', 'nginx'];

async function listen(listener: RequestListener): Promise<number> {
  const server = createServer(listener).listen(0, '127.0.0.1').unref();
  await once(server, 'listening');
  return (server.address() as AddressInfo).port;
}

function passThrough(port: number): RequestListener {
  return (req, res) => {
    const { method, url: path, headers } = req;
    const upstream = request({ host: '127.0.0.1', port, method, path, headers, agent: false }, (answer) => {
      res.writeHead(answer.statusCode ?? 502, answer.statusMessage, answer.headers);
      pipeline(answer, res, () => {});
    });
    upstream.on('error', () => res.headersSent || res.writeHead(502).end());
    req.pipe(upstream);
  };
}

const suite = await loadSuite();
const cache = createCache({
  config: { cache_driver: 'memory', cache_pages: { default: 'origin' } },
  logger: false,
});
await cache.ready();
const app = express().use(cache.middleware(), passThrough(await listen(suite.origin)));
const results = await suite.run(`http://127.0.0.1:${await listen(app)}`);
await cache.close();

let hasDropped = false;
for (const kind of ['required', 'optimal'] as const) {
  const { passed, total, failures } = score(suite.tests, results, kind);
  const others = PUBLISHED.map((name) => `${name} ${score(suite.tests, suite.published(name), kind).passed}`);
  console.log(`\n${kind}: ${passed} of ${total}  (published: ${others.join(', ')})`);
  for (const [id, fault] of failures) console.log(`  ${id}: ${fault}`);
  if (passed < FLOOR[kind]) console.error(`The ${kind} score has dropped below ${FLOOR[kind]}.`);
  hasDropped ||= passed < FLOOR[kind];
}
process.exit(hasDropped ? 1 : 0);
