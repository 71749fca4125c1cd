import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from 'vitest';
import { eventually } from '../support/cache.js';
import { openSite } from '../support/site.js';

/** Keeps its user in async context, which a guest's request never enters. */
function openClub() {
  const user = new AsyncLocalStorage();
  return openSite({
    config: { cache_inherit_tags: true, cache_pages: { default: { ttl: 60, stale_while_revalidate: 60 } } },
    before: (app) =>
      app.use((req, _res, next) => (req.headers.cookie ? user.run(req.headers.cookie.slice(3), next) : next())),
    routes: (app, cache) =>
      app.get('/', async (_req, res) => {
        const news = await cache.fragment('news', () => 'news', { ttl: 60, tags: ['news'] });
        res.send(`${news} ${res.locals.run} for ${user.getStore() ?? 'a guest'}`);
      }),
  });
}

test('a fill has nothing of the async context of the visitor who caused it, and inherits tags', async () => {
  const site = await openClub();
  for (const _ of [1, 2]) await site.get('/', { cookie: 'me=Ann' });
  await site.cache.flush();
  expect(await site.get('/')).toMatchObject({ text: 'news 3 for a guest', cache: 'hit' });
  await site.cache.purge({ tags: ['news'] });
  expect((await site.get('/')).text).toBe('news 4 for a guest');
});

test('nor has a refresh', async () => {
  const site = await openClub();
  await site.get('/');
  await site.cache.purge({ url: '/', soft: true });
  await site.get('/', { cookie: 'me=Ann' });
  await eventually(() => expect(site.runs).toBe(2));
  await eventually(async () => expect((await site.get('/')).text).toBe('news 2 for a guest'));
});
