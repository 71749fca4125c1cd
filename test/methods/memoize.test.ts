import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { memoize } from 'xcache';
import { eventually, gate, openCache } from '../support/cache.js';
import { FRONTS, openSite } from '../support/site.js';
import { coded, openLive } from '../values/support.js';

function counter(options) {
  let runs = 0;
  return memoize(() => ++runs, options);
}

test('is synchronous, keyed by content, bounded, and can be cleared', () => {
  const next = counter({ max: 2 });
  expect([next({ a: 1, b: 2 }), next(2), next({ b: 2, a: 1 }), next(3), next({ a: 1, b: 2 }), next(2)]).toEqual([
    1, 2, 1, 3, 1, 4,
  ]);
  next.clear();
  expect(next(2)).toBe(5);
  expect(() => next(() => {})).toThrow(expect.objectContaining(coded('UNKEYABLE_ARGUMENT')));
  const byId = counter({ key: ({ id }) => id });
  expect([byId({ id: 1, next }), byId({ id: 1 })]).toEqual([1, 1]);
});

test('keeps undefined and a pending promise, but no throw and no rejection', async () => {
  const fail = () => {
    throw new Error('no');
  };
  const load = vi
    .fn()
    .mockImplementationOnce(fail)
    .mockImplementationOnce(async () => fail());
  const find = memoize(load);
  expect(find).toThrow('no');
  const pending = find();
  expect(find()).toBe(pending);
  await expect(pending).rejects.toThrow('no');
  expect([find(), find(), load.mock.calls.length]).toEqual([undefined, undefined, 3]);
});

test('can be cleared and switched off for one instance or class', () => {
  class Cart {}
  class Basket extends Cart {}
  Cart.prototype.total = counter();
  const carts = [new Cart(), new Cart(), new Basket()];
  const totals = () => carts.map((cart) => cart.total());
  expect([totals(), totals()]).toEqual([
    [1, 2, 3],
    [1, 2, 3],
  ]);
  memoize.clear(carts[0]);
  expect(totals()).toEqual([4, 2, 3]);
  memoize.disable(carts[1]);
  expect([totals(), totals()]).toEqual([
    [4, 5, 3],
    [4, 6, 3],
  ]);
  memoize.enable(carts[1]);
  memoize.disable(Basket);
  expect([totals(), totals()]).toEqual([
    [4, 7, 8],
    [4, 7, 9],
  ]);
  memoize.enable(Basket);
  memoize.clear(Cart);
  expect([totals(), totals()]).toEqual([
    [10, 11, 12],
    [10, 11, 12],
  ]);
});

test("static results are shared by a class's instances, apart from their ids", () => {
  class Cart {}
  Cart.prototype.total = counter({ scope: 'static' });
  expect([undefined, undefined, 1, 1, 2].map((id) => Object.assign(new Cart(), { id }).total())).toEqual([
    1, 1, 2, 2, 3,
  ]);
});

test('follows cache_enabled, live', async () => {
  const next = counter();
  const { cache, edit } = openLive({});
  expect([next(), next()]).toEqual([1, 1]);
  await edit({ cache_enabled: false });
  expect([next(), next()]).toEqual([2, 3]);
  await edit({});
  expect([next(), next()]).toEqual([4, 4]);
  await edit({ cache_enabled: false });
  await cache.close();
  expect([next(), next()]).toEqual([5, 5]);
});

test.each([{ scope: 'session' }, { max: 0 }, { size: 1 }])('%o is refused', (options) => {
  expect(() => counter(options)).toThrow(expect.objectContaining(coded('INVALID_ARGUMENT')));
});

describe("scope: 'request'", () => {
  test('lasts for one cache.scope(), and does nothing outside', async () => {
    const cache = openCache();
    const next = counter({ scope: 'request' });
    const twice = () => cache.scope(async () => [next(), await sleep(1).then(() => next())]);
    expect([await Promise.all([twice(), twice()]), next(), next()]).toEqual([
      [
        [1, 1],
        [2, 2],
      ],
      3,
      4,
    ]);
    const { opened, open } = gate();
    const [first, late] = await cache.scope(async () => [next(), opened.then(() => next())]);
    open();
    expect([first, await late, cache.scope(() => next() - next())]).toEqual([5, 6, 0]);
  });

  test.each(FRONTS)('lasts for one request, cached or not: $name', async (front) => {
    const next = counter({ scope: 'request' });
    const { opened, open } = gate();
    const site = await openSite({
      front,
      config: { cache_pages: { '/cached': 60 } },
      routes(app, cache) {
        app.use((req, res, proceed) => {
          res.locals.first = next();
          req.on('end', proceed).resume();
        });
        app.use(cache.middleware({ key: () => 'inner' }), async (_req, res) => {
          await opened;
          res.json([res.locals.first, next()]);
        });
      },
    });
    const requests = [site.get('/cached'), site.get('/cached', { cookie: 'session=1' }), site.get('/plain')];
    const upload = site.open('/upload', {}, 'POST');
    requests.push(
      new Promise((resolve) => upload.on('response', async (res) => resolve({ text: (await res.toArray()).join('') }))),
    );
    upload.write('first part');
    await eventually(() => expect(site.runs).toBe(4));
    upload.end('second part');
    open();
    const answers = (await Promise.all(requests)).map(({ text }) => text);
    expect(answers.sort()).toEqual(['[1,1]', '[2,2]', '[3,3]', '[4,4]']);
  });
});

test('an id that is memoized itself, or that cannot be keyed, is no obstacle', () => {
  class Order {
    get id() {
      return this.hash();
    }
  }
  Object.assign(Order.prototype, { hash: memoize(() => 'h'), total: counter() });
  const order = new Order();
  const invoice = { id: new (class InvoiceId {})(), total: counter() };
  expect([order.id, order.total(), order.total(), invoice.total(), invoice.total()]).toEqual(['h', 1, 1, 1, 1]);
});

test('static results are not shared by two classes of one name', () => {
  const total = counter({ scope: 'static' });
  const [One, Other] = [1, 2].map(() => class Row {});
  expect([One, Other, One].map((Class) => total.call(new Class()))).toEqual([1, 2, 1]);
});

test('what is neither a function nor options is refused', () => {
  expect(() => memoize('find')).toThrow(expect.objectContaining(coded('INVALID_ARGUMENT', 'takes a function')));
});
