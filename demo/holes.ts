import { join } from 'node:path';
import ejs from 'ejs';
import type { Request, RequestHandler, Response } from 'express';
import type { Cache } from 'xcache';
import type { Catalog } from './data/catalog.js';
import { formatPrice } from './prices.js';

/**
 * All that is personal on a cached page. A hit skips the handlers, so these read only what the middleware before the
 * cache has set. The views print them, as `holes.nonce` and so on.
 */
export function withHoles(cache: Cache, catalog: Catalog): RequestHandler {
  const view = (name: string, data: object): Promise<string> =>
    ejs.renderFile(join(import.meta.dirname, 'views', `${name}.ejs`), data, { cache: true });

  const nonce = cache.hole('nonce', (_req, res: Response) => res.locals.nonce);
  const basket = cache.hole('basket', (req: Request) => req.session?.basket ?? 0);
  const menu = cache.hole('menu', (req: Request) => view('menu', { user: req.user }), { html: true });
  const tools = cache.hole(
    'tools',
    async (req: Request, res: Response) => {
      const id = req.user && /^\/products\/(\d+)/i.exec(req.originalUrl)?.[1];
      const product = id ? await catalog.find(Number(id)) : undefined;
      return product && view('tools', { product, permissions: res.locals.permissions, formatPrice });
    },
    { html: true },
  );

  return async (req, res, next) => {
    res.locals.holes = {
      nonce: await nonce(req, res),
      basket: await basket(req, res),
      menu: await menu(req, res),
      tools: await tools(req, res),
    };
    next();
  };
}
