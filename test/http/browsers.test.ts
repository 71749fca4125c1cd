import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { hasChromium, useBrowser } from '../admin/browser.js';
import { openSite, serve } from '../support/site.js';

const README = JSON.parse(
  /```json\n(.*?)```/s.exec(readFileSync(new URL('../../README.md', import.meta.url), 'utf8'))[1],
);
const { cache_browser_ttl: _zero, ...WITHOUT } = README;
const STALE = { ...README, cache_pages: { default: { ttl: '5m', stale_while_revalidate: '10m' } } };

describe.skipIf(!hasChromium)('after a login, Chromium', () => {
  const open = useBrowser();

  async function openShop(config) {
    const provider = await serve((req, res) => res.writeHead(302, { location: req.url.split('back=')[1] }).end());
    const routes = (app) =>
      app
        .get('/oauth', (req, res) => res.redirect(`http://id.test:${provider.port}/?back=http://${req.host}/callback`))
        .get('/callback', (_req, res) => res.cookie('session', 'ann').redirect('/'))
        .post('/login', (_req, res) => res.cookie('session', 'ann').sendStatus(204))
        .get('/', (req, res) => res.send(`<h1>${req.headers.cookie ?? 'guest'}</h1><a href="/oauth">Log in</a>`));
    const site = await openSite({ config, routes });
    return open(`http://shop.test:${site.port}/`);
  }

  test.each([
    ["the README's config", README, 'session=ann'],
    ['a stale window', STALE, 'session=ann'],
    ['no cache_browser_ttl', WITHOUT, 'guest'],
  ])('under %s', async (_, config, expected) => {
    const oauth = await openShop(config);
    await Promise.all([oauth.page.waitForEvent('load'), oauth.page.click('a')]);
    expect(await oauth.page.innerText('h1')).toBe(expected);

    const { page } = await openShop(config);
    const text = await page.evaluate(async () => {
      await fetch('/');
      await fetch('/login', { method: 'POST' });
      return (await fetch('/')).text();
    });
    expect(text).toContain(`<h1>${expected}</h1>`);
  });
});
