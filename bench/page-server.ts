import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import { gzipSync } from 'node:zlib';
import compression from 'compression';
import express, { type Express, type RequestHandler } from 'express';
import { Redis } from 'ioredis';
import type { XCacheConfig } from 'xcache';
import { loadBuilt } from './built.js';
import { pageOfSize } from './page.js';

export interface ServerPlan {
  readonly kind: 'http' | 'express' | 'compressing' | 'apicache' | 'apicache-plus' | 'middleware' | 'listener';
  readonly bytes: number;
  readonly config?: XCacheConfig;
  readonly redisPort?: number;
}

interface Apicache {
  options(options: object): { middleware(duration: string): RequestHandler };
}

const plan: ServerPlan = JSON.parse(process.env.PLAN ?? '');
const page = pageOfSize(plan.bytes);
const PLAIN = { 'Content-Type': 'text/html; charset=utf-8', 'Content-Length': page.length };
const zipped = gzipSync(page);
const ZIPPED = { ...PLAIN, 'Content-Length': zipped.length, 'Content-Encoding': 'gzip' };
let runs = 0;

/** The least that a server can do, and so the ceiling of any cache in it. */
function sendConstant(req: IncomingMessage, res: ServerResponse): void {
  if (req.headers['accept-encoding'] === 'gzip') res.writeHead(200, ZIPPED).end(zipped);
  else res.writeHead(200, PLAIN).end(page);
}

function site(...middleware: RequestHandler[]): Express {
  const app = express();
  for (const handler of middleware) app.use(handler);
  app.get('/uncached', sendConstant);
  app.get('/page/:id', (_req, res) => {
    runs++;
    res.type('html').send(page);
  });
  return app;
}

function apicache(name: string, options: object): RequestHandler {
  return (createRequire(import.meta.url)(name) as Apicache).options(options).middleware('1 hour');
}

async function listenerOf({ kind, config, redisPort }: ServerPlan): Promise<RequestListener> {
  if (kind === 'http') return sendConstant;
  if (kind === 'express') return site();
  if (kind === 'compressing') return site(compression());
  // It keeps one copy of a URL, so each encoding gets a key of its own.
  if (kind === 'apicache') {
    return site(apicache(kind, { appendKey: (req: IncomingMessage) => req.headers['accept-encoding'] }), compression());
  }
  if (kind === 'apicache-plus') {
    const redisClient = redisPort === undefined ? undefined : new Redis(redisPort, '127.0.0.1');
    return site(
      apicache(kind, { redisClient, append: (req: IncomingMessage) => req.headers['accept-encoding'] }),
      compression(),
    );
  }
  const cache = (await loadBuilt()).createCache({ config });
  await cache.ready();
  return kind === 'listener' ? cache.listener(site()) : site(cache.middleware());
}

createServer(await listenerOf(plan)).listen(Number(process.env.PORT), '127.0.0.1', () => console.log('listening'));
// On a socket of its own, so that the measured path has no branch for it.
createServer((_req, res) => res.end(String(runs))).listen(`${process.env.FOLDER}/runs.sock`);
