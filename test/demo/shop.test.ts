import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { clientOf, serve } from '../support/site.js';
import { openShop } from './support.js';

const countsOf = (shop, name) => shop.cache.stats().rules.find(({ rule }) => rule === `exact:${name}`);

test('a new price purges the pages, results and fragment that show it, and no others', async () => {
  const shop = await openShop();
  const paths = ['/', '/search?q=grey', '/products/5', '/products/1'];
  const visitAll = () => Promise.all(paths.map((path) => shop.get(path)));
  await visitAll();
  for (const { cache, headers } of await visitAll()) {
    expect([cache, headers['cache-control']]).toEqual(['hit', expect.stringMatching(/^private, no-cache/)]);
  }
  const max = await shop.logIn('max');
  for (const price of ['0', '-1', '1e3', '']) {
    expect((await shop.submit('/products/5/price', { price }, max)).status).toBe(400);
  }
  expect((await shop.submit('/products/5/price', { price: '19.99' }, max)).status).toBe(303);
  const pages = await visitAll();
  expect(pages.map((page) => page.text.split('€19.99').length - 1)).toEqual([2, 1, 1, 0]);
  expect(pages[3].cache).toBe('hit');
});

test('a logged-in visitor gets the cached page, with their name in it', async () => {
  const shop = await openShop();
  await shop.get('/');
  const cleo = await shop.logIn('cleo');
  expect(await shop.get('/', cleo)).toMatchObject({
    cache: 'hit',
    text: expect.stringMatching(/cleo.*Bestsellers/s),
  });
  expect(countsOf(shop, 'bestsellers')).toMatchObject({ misses: 1, hits: 0 });
  expect((await shop.get('/')).text).not.toContain('cleo');
  await shop.submit('/logout', {}, cleo);
  const late = await shop.get('/account', cleo);
  expect(late.headers).toMatchObject({ location: '/login', 'set-cookie': [expect.stringMatching(/^shop_session=;/)] });
});

test('the role hierarchy is loaded once, checked on each request, and rebuilt when a role changes', async () => {
  const shop = await openShop();
  const [ada, cleo] = [await shop.logIn('ada'), await shop.logIn('cleo')];
  const setPrice = async (who) => (await shop.submit('/products/1/price', { price: '5' }, who)).status;
  expect([await setPrice(cleo), await setPrice(ada), await setPrice(cleo)]).toEqual([403, 303, 403]);
  expect((await shop.submit('/roles/manager', { grants: 'edit roles' }, cleo)).status).toBe(403);
  expect(countsOf(shop, 'Roles_hierarchy')).toMatchObject({ misses: 1, hits: 3 });
  await shop.submit('/roles/clerk', { grants: 'edit prices' }, ada);
  expect([await setPrice(cleo), await setPrice(cleo)]).toEqual([303, 303]);
  expect(countsOf(shop, 'Roles_hierarchy').misses).toBe(2);
});

test("the dashboard is the owner's, and its polls are not counted", async () => {
  const shop = await openShop();
  const [ada, max] = [await shop.logIn('ada'), await shop.logIn('max')];
  expect((await shop.get('/_cache')).headers.location).toBe('/login');
  expect((await shop.get('/_cache', max)).status).toBe(403);
  expect((await shop.get('/_cache', ada)).status).toBe(200);
  const { rules } = shop.cache.stats();
  expect((await shop.get('/_cache/stats', ada)).status).toBe(200);
  expect(shop.cache.stats().rules).toEqual(rules);
});

test('bad requests get a page that says so', async () => {
  const shop = await openShop();
  const responses = await Promise.all([
    shop.submit('/login', { name: 'ada', password: 'sencha' }),
    shop.submit('/login', { name: 'ada', password: 'oolong' }, { 'sec-fetch-site': 'cross-site' }),
    shop.post('/login'),
    shop.submit('/login', { name: 'a'.repeat(5000) }),
    shop.get('/products/99'),
    shop.get('/products/%'),
  ]);
  expect(responses.map(({ status }) => status)).toEqual([403, 403, 403, 413, 404, 400]);
  for (const { text, headers } of responses) {
    expect(text).toContain('Slow Leaf');
    expect(headers['set-cookie']).toBeUndefined();
  }
});

describe('demo/server.ts', () => {
  function start(port) {
    const env = { ...process.env, PORT: String(port) };
    const child = spawn(process.execPath, ['--import', 'tsx', 'demo/server.ts'], { env });
    onTestFinished(() => child.kill());
    return { child, errors: text(child.stderr), exit: once(child, 'exit') };
  }

  test('serves on loopback without a warning, and stops on a signal', async () => {
    const { child, errors, exit } = start(0);
    const shop = clientOf(Number(/http:\/\/127\.0\.0\.1:(\d+)/.exec(await once(child.stdout, 'data'))[1]));
    expect((await shop.get('/products/1')).cache).toBe('fwd=uri-miss; stored');
    expect((await shop.get('/products/1')).cache).toBe('hit');
    child.kill('SIGINT');
    expect([(await exit)[0], await errors]).toEqual([0, '']);
  });

  test('says when its port is in use', async () => {
    const { port } = await serve(() => {});
    const { errors, exit } = start(port);
    expect(await errors).toBe(`Port ${port} is in use. Set PORT to another port, or to 0 for any free one.\n`);
    expect((await exit)[0]).toBe(1);
  });
});
