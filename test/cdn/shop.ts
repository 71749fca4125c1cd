import express from 'express';
import { openCache } from '../support/cache.js';

const RULE = { ttl: 120, browser_ttl: 0, cdn_ttl: '1h' };

/** Logins, tagged pages and a write that purges. The demo will not do: its pages have holes, and so are private. */
export function openShop(cache_cdn, rules) {
  const cache = openCache({
    cache_cdn,
    cache_pages: { default: 0, '/': RULE, glob: { '/products/*': RULE }, ...rules },
  });
  const prices = { 1: '5.00', 2: '6.00' };
  const page = (req, text) => `<b>${/session=(\w+)/.exec(req.get('cookie'))?.[1] ?? 'guest'}</b> ${text}`;
  const app = express().use(express.urlencoded());
  app.post('/login', (req, res) => res.cookie('session', req.body.name).redirect(303, '/account'));
  app.get('/account', (req, res) => res.send(page(req, 'account')));
  app.get('/', (req, res) => {
    cache.control(res, { tags: ['catalog'] });
    res.send(page(req, Object.values(prices)));
  });
  app.get('/products/:id', (req, res) => {
    cache.control(res, { tags: [`product:${req.params.id}`] });
    res.send(page(req, prices[req.params.id]));
  });
  app.post('/products/:id/price', async (req, res) => {
    prices[req.params.id] = req.body.price;
    await cache.purge({ tags: ['catalog', `product:${req.params.id}`] });
    res.redirect(303, '/');
  });
  return cache.listener(app);
}
