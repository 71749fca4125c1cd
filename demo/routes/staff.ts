import { Router } from 'express';
import type { Catalog } from '../data/catalog.js';
import type { Roles } from '../data/roles.js';
import { PERMISSIONS } from '../data/seed.js';
import { parsePrice } from '../prices.js';
import { requireLogin, requirePermission } from './login.js';

export function staffRoutes(catalog: Catalog, roles: Roles): Router {
  const router = Router();

  router.get('/account', requireLogin, async (_req, res) => {
    res.render('account', { roles: await roles.hierarchy(), allPermissions: PERMISSIONS });
  });

  router.post('/products/:id/price', requireLogin, requirePermission('edit prices'), async (req, res, next) => {
    const id = Number(req.params.id);
    const cents = parsePrice(req.body?.price);
    if (cents === undefined) {
      res.status(400).render('message', { title: 'Not a price', text: 'Give a price from 0.01 to 999.99.' });
    } else if (await catalog.setPrice(id, cents)) res.redirect(303, `/products/${id}`);
    else next();
  });

  router.post('/roles/:name', requireLogin, requirePermission('edit roles'), async (req, res, next) => {
    const name = String(req.params.name);
    const ticked: unknown[] = [req.body?.grants].flat();
    const grants = PERMISSIONS.filter((permission) => ticked.includes(permission));
    if (name === req.user?.role) {
      res.status(403).render('message', { title: 'Not allowed', text: 'You cannot change your own role.' });
    } else if (await roles.setGrants(name, grants)) res.redirect(303, '/account');
    else next();
  });

  return router;
}
