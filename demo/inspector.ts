import { randomUUID } from 'node:crypto';
import type { RequestListener, ServerResponse } from 'node:http';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { LRUCache } from 'lru-cache';
import type { Cache } from 'xcache';

const ROUTE = '/_inspector?';

/** The caching headers that one response left with. */
interface Receipt {
  readonly status: unknown;
  readonly age: unknown;
}

/**
 * Answers public/inspector.js, from outside the cache. A script cannot read its own page's headers, except for
 * Server-Timing. So each response gets an id there, under which the script asks for the rest.
 */
export function withInspector(cache: Cache, shop: RequestListener): RequestListener {
  const receipts = new LRUCache<string, Receipt>({ max: 1000 });
  return (req, res) => {
    if (req.url?.startsWith(ROUTE)) {
      const query = new URLSearchParams(req.url.slice(ROUTE.length));
      sendJson(res, { receipt: receipts.get(query.get('id') ?? ''), advice: advise(cache, query.get('path') ?? '') });
      return;
    }
    const id = randomUUID();
    res.setHeader('Server-Timing', `receipt;desc=${id}`);
    res.once('finish', () => receipts.set(id, { status: res.getHeader('cache-status'), age: res.getHeader('age') }));
    shop(req, res);
  };
}

function advise(cache: Cache, path: string): string {
  if (cache.stats().config.error) {
    return 'Your last edit has an error, so the config before it still applies. The terminal says where.';
  }
  try {
    const { summary, rule, reason } = cache.explain(path, { group: 'cache_pages' });
    if (!rule) return `${summary} Add a rule to cache_pages.`;
    if (reason !== undefined && reason !== 'ttl-zero') return summary;
    return `For guests: ${summary} To change that, edit ${rule.line ? `line ${rule.line} of ` : ''}${shorten(rule.file)}.`;
  } catch (error) {
    return (error as Error).message;
  }
}

function shorten(file: string): string {
  return isAbsolute(file) ? join(basename(dirname(file)), basename(file)) : file;
}

function sendJson(res: ServerResponse, body: object): void {
  res.writeHead(200, { 'Content-Type': 'application/json', 'Cache-Control': 'no-store' }).end(JSON.stringify(body));
}
