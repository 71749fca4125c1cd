import type { IncomingMessage, OutgoingHttpHeaders, RequestListener, ServerResponse } from 'node:http';
import { LeastStore } from '../least-store.js';

interface Page {
  readonly headers: OutgoingHttpHeaders;
  readonly body: Buffer;
}

/** A Map and a `LeastStore`, with no rule, no check and no header of its own. It shows what bounds `listener()`. */
export function leastCache(app: RequestListener, folder: string): RequestListener {
  const files = new LeastStore(folder);
  const pages = new Map<string, Promise<Page>>();

  async function make(name: string, req: IncomingMessage, res: ServerResponse): Promise<Page> {
    await files.lock(name);
    const recording = record(res);
    app(req, res);
    const page = await recording;
    void files.store(name, page.body);
    return page;
  }

  return (req, res) => {
    const name = encodeURIComponent(req.url ?? '');
    const known = pages.get(name);
    if (known) void known.then(({ headers, body }) => res.writeHead(200, headers).end(body));
    else pages.set(name, make(name, req, res));
  };
}

function record(res: ServerResponse): Promise<Page> {
  const { write, end } = res;
  const chunks: Buffer[] = [];
  return new Promise((resolve) => {
    res.write = (chunk: Buffer): boolean => {
      chunks.push(chunk);
      return Reflect.apply(write, res, [chunk]);
    };
    res.end = (chunk?: unknown): ServerResponse => {
      if (Buffer.isBuffer(chunk)) chunks.push(chunk);
      Reflect.apply(end, res, [chunk]);
      resolve({ headers: res.getHeaders(), body: Buffer.concat(chunks) });
      return res;
    };
  });
}

/**
 * The least that a hit needs: one lookup, the clock, and a hit's headers through Node's public API. It checks nothing,
 * and so shows what bounds the rate of hits.
 */
export function leastHits(plain: Buffer, zipped: Buffer): RequestListener {
  const steady = ['Content-Type', 'text/html; charset=utf-8', 'ETag', `W/"4e20-${'a'.repeat(27)}"`];
  steady.push('Cache-Control', 'public, max-age=3600', 'Vary', 'Accept-Encoding');
  const created = Date.now();
  const pages = new Map([
    ['/page/0 undefined', { body: plain, headers: steady }],
    ['/page/0 gzip', { body: zipped, headers: [...steady, 'Content-Encoding', 'gzip'] }],
  ]);
  return (req, res) => {
    const page = pages.get(`${req.url} ${req.headers['accept-encoding']}`);
    if (!page) throw new Error(`There is no page ${req.url}`);
    const age = Math.floor((Date.now() - created) / 1000);
    const own = ['Content-Length', page.body.length, 'Age', age, 'Cache-Status', `least; hit; ttl=${3600 - age}`];
    res.writeHead(200, [...page.headers, ...own]).end(page.body);
  };
}
