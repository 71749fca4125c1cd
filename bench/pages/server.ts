import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import { gzipSync } from 'node:zlib';
import compression from 'compression';
import express, { type Express, type RequestHandler } from 'express';
import { Redis } from 'ioredis';
import type { Cache, XCacheConfig } from 'xcache';
import { loadBuilt } from '../built.js';
import { pageOfSize, withId } from '../page.js';
import { startProfile } from '../profile.js';
import { leastCache, leastHits } from './least-cache.js';

export interface ServerPlan {
  /** `http` and `constant` answer from a buffer, and `express` is the site with no cache. */
  readonly kind:
    | 'http'
    | 'constant'
    | 'express'
    | 'apicache'
    | 'apicache-plus'
    | 'middleware'
    | 'holes'
    | 'listener'
    | 'least'
    | 'least hits'
    | 'least hits in Express';
  readonly bytes: number;
  /** Has `compression()` behind the cache. */
  readonly compresses?: boolean;
  /** Milliseconds of CPU that a page takes. */
  readonly renderTime?: number;
  readonly config?: XCacheConfig;
  readonly redisPort?: number;
}

interface Apicache {
  options(options: object): { middleware(duration: string): RequestHandler };
}

const plan: ServerPlan = JSON.parse(process.env.PLAN ?? '');
const page = pageOfSize(plan.bytes);
const first = withId(page, '0');
const PLAIN = { 'Content-Type': 'text/html; charset=utf-8', 'Content-Length': first.length };
const zipped = gzipSync(first);
const ZIPPED = { ...PLAIN, 'Content-Length': zipped.length, 'Content-Encoding': 'gzip' };
let runs = 0;
let cache: Cache | undefined;
let stopProfile: (() => Promise<object>) | undefined;

/** The least that a server can do, and so the ceiling of any cache in it. */
function sendConstant(req: IncomingMessage, res: ServerResponse): void {
  if (req.headers['accept-encoding'] === 'gzip') res.writeHead(200, ZIPPED).end(zipped);
  else res.writeHead(200, PLAIN).end(first);
}

function render(id: string): Buffer {
  const end = performance.now() + (plan.renderTime ?? 0);
  while (performance.now() < end);
  return withId(page, id);
}

function site(...middleware: RequestHandler[]): Express {
  const app = express();
  for (const handler of middleware) app.use(handler);
  if (plan.compresses) app.use(compression());
  app.get('/uncached', sendConstant);
  app.get('/page/:id', (req, res) => {
    runs++;
    res.type('html').send(render(req.params.id));
  });
  return app;
}

/** The same bytes as without them, so that the client can check the page. */
function withThreeHoles(cache: Cache): RequestHandler {
  const text = first.toString();
  const holes = [...text.matchAll(/(?<=<p>)[a-z\d ]{20}/g)]
    .filter((_found, index) => index === 1 || index === 10 || index === 100)
    .map(([piece], index) => ({ piece, hole: cache.hole(`hole ${index}`, () => piece) }));
  if (holes.length !== 3) throw new Error('The page is too short for three holes');
  return async (req, res) => {
    runs++;
    let html = text;
    for (const { piece, hole } of holes) html = html.replace(piece, await hole(req, res));
    res.send(html);
  };
}

function apicache(name: string, options: object): RequestHandler {
  return (createRequire(import.meta.url)(name) as Apicache).options(options).middleware('1 hour');
}

async function listenerOf({ kind, config, redisPort }: ServerPlan): Promise<RequestListener> {
  if (kind === 'http') return sendConstant;
  if (kind === 'constant') return site(sendConstant);
  if (kind === 'express') return site();
  if (kind === 'least hits') return leastHits(first, zipped);
  if (kind === 'least hits in Express') return site(leastHits(first, zipped));
  if (kind === 'least') return leastCache(site(), process.env.FOLDER ?? '');
  // Both keep one copy of a URL, so each encoding gets a key of its own.
  const encodingOf = (req: IncomingMessage): unknown => req.headers['accept-encoding'];
  if (kind === 'apicache') return site(apicache(kind, { appendKey: encodingOf }));
  if (kind === 'apicache-plus') {
    const redisClient = redisPort === undefined ? undefined : new Redis(redisPort, '127.0.0.1');
    return site(apicache(kind, { redisClient, append: encodingOf }));
  }
  cache = (await loadBuilt()).createCache({ config });
  await cache.ready();
  if (kind === 'holes') return site(cache.middleware(), withThreeHoles(cache));
  return kind === 'listener' ? cache.listener(site()) : site(cache.middleware());
}

// A server's connections wait while the others have their turns.
createServer({ keepAliveTimeout: 0 }, await listenerOf(plan)).listen(Number(process.env.PORT), '127.0.0.1', () =>
  console.log('listening'),
);
// On a socket of its own, so that the measured path has no branch for it.
createServer(async (req, res) => {
  if (req.url === '/close') await cache?.close();
  if (req.url === '/start-profile') stopProfile = await startProfile();
  res.end(JSON.stringify(req.url === '/stop-profile' ? await stopProfile?.() : runs));
}).listen(`${process.env.FOLDER}/control.sock`);
