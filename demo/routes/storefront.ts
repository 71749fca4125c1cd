import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import ejs from 'ejs';
import { type NextFunction, type Request, type Response, Router } from 'express';
import type { Cache } from 'xcache';
import { CATALOG_TAG, type Catalog, productTag } from '../data/catalog.js';
import { formatPrice } from '../prices.js';
import { requireLogin } from './login.js';

const BESTSELLERS_VIEW = join(import.meta.dirname, '../views/bestsellers.ejs');
const MAX_QUERY_LENGTH = 60;
const PAGE_TIME = 250;

export function storefrontRoutes(cache: Cache, catalog: Catalog): Router {
  const router = Router();

  // This piece outlives the page around it, and every visitor's run shares it. It must hold nothing personal.
  const bestsellers = (): Promise<string> =>
    cache.fragment(
      'bestsellers',
      async () => ejs.renderFile(BESTSELLERS_VIEW, { products: await catalog.bestsellers(), formatPrice }),
      { tags: [CATALOG_TAG] },
    );

  router.get('/', slowly, async (_req, res) => {
    cache.control(res, { tags: [CATALOG_TAG] });
    res.render('home', { products: await catalog.list(), bestsellers: await bestsellers() });
  });

  router.get('/search', slowly, async (req, res) => {
    const query = typeof req.query.q === 'string' ? req.query.q.trim().slice(0, MAX_QUERY_LENGTH) : '';
    cache.control(res, { tags: [CATALOG_TAG] });
    res.render('search', { query, products: await catalog.search(query) });
  });

  router.get('/products/:id', slowly, async (req, res, next) => {
    const id = Number(req.params.id);
    const product = Number.isSafeInteger(id) ? await catalog.find(id) : undefined;
    if (!product) return next();
    cache.control(res, { tags: [productTag(id)] });
    res.render('product', { product });
  });

  router.post('/products/:id/basket', requireLogin, (req, res) => {
    req.session.basket = (req.session.basket ?? 0) + 1;
    res.redirect(303, `/products/${encodeURIComponent(String(req.params.id))}`);
  });

  return router;
}

/** Stands in for the rest of a real page's work, so that a miss is slow even when its data is cached. */
async function slowly(_req: Request, _res: Response, next: NextFunction): Promise<void> {
  await sleep(PAGE_TIME);
  next();
}
