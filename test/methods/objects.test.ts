import * as path from 'node:path';
import { describe, expect, test } from 'vitest';
import { openCache } from '../support/cache.js';
import { listen } from '../values/support.js';

const METHODS = { cache_methods: { default: 60 } };

class Shop {
  static #opened = 0;
  #runs = 0;
  label = 'shop';
  constructor(id) {
    this.id = id;
  }
  static open() {
    return ++Shop.#opened;
  }
  get runs() {
    return this.#runs;
  }
  set runs(runs) {
    this.#runs = runs;
  }
  find() {
    return `${this.id}${++this.#runs}`;
  }
  save() {
    return ++this.#runs;
  }
  toJSON() {
    return { runs: this.#runs };
  }
}

describe('proxy', () => {
  test('caches every method under Class_method, by the id of its object', async () => {
    const cache = openCache({ cache_methods: { Shop_find: 60 } });
    const [a, b, again] = ['a', 'b', 'a'].map((id) => cache.proxy(new Shop(id)));
    expect([await a.find(), await a.find(), await b.find(), await again.find()]).toEqual(['a1', 'a1', 'b1', 'a1']);
    await a.find.invalidate();
    expect([await a.find(), await b.find(), await b.find.refresh(), await b.find()]).toEqual(['a2', 'b1', 'b2', 'b2']);
    expect([await a.save(), await a.save(), cache.logs]).toEqual([3, 4, []]);
    expect(a.find).toBe(a.find);
  });

  test.each([{ include: ['find'] }, { exclude: ['save'] }])('%o leaves other methods as they are', async (options) => {
    const shop = openCache(METHODS).proxy(new Shop('a'), options);
    expect([shop.save(), shop.save(), await shop.find(), await shop.find()]).toEqual([1, 2, 'a3', 'a3']);
  });

  test('properties are read, written, tested and deleted on the target', async () => {
    const target = new Shop('a');
    const shop = await openCache(METHODS).proxy(target);
    shop.runs = 5;
    shop.extra = 1;
    delete shop.label;
    expect([shop.runs, target.runs, target.extra, 'label' in target, 'extra' in shop]).toEqual([5, 5, 1, false, true]);
    expect([Object.keys(shop), JSON.stringify(shop), `${shop}`]).toEqual([
      ['id', 'extra'],
      '{"runs":5}',
      '[object Object]',
    ]);
    expect([shop instanceof Shop, shop.constructor]).toEqual([true, Shop]);
    expect(shop.propertyIsEnumerable.call(shop, 'id')).toBe(true);
    shop.find = () => 'replaced';
    expect([await shop.find(), target.find()]).toEqual(['replaced', 'replaced']);
  });

  test("caches a class's static methods, and leaves its instances alone", async () => {
    const Cached = openCache({ cache_methods: { Shop_open: 60 } }).proxy(Shop);
    expect([await Cached.open(), await Cached.open(), await Cached.open.refresh()]).toEqual([1, 1, 2]);
    expect([new Cached('a').find(), new Shop() instanceof Cached, Cached.name]).toEqual(['a1', true, 'Shop']);
  });

  test('works on a frozen object and a module, and leaves a cached function as it is', async () => {
    const cache = openCache({ cache_methods: { glob: { 'Api_*': 60 } } });
    let runs = 0;
    const frozen = Object.freeze({ n: 1, find: () => ++runs, list: cache.wrap('Api_list', () => ++runs) });
    const api = cache.proxy(frozen, { name: 'Api' });
    expect([
      await api.find(),
      await api.find(),
      await api.list(),
      await api.list.refresh(),
      await frozen.list(),
    ]).toEqual([1, 1, 2, 3, 3]);
    expect([Object.keys(api), Reflect.set(api, 'n', 2), api.n]).toEqual([['n', 'find', 'list'], false, 1]);
    expect(await cache.methodOf(api, 'list').refresh()).toBe(4);
    expect(await cache.proxy(path, { name: 'Path' }).basename('a/b')).toBe('b');
  });

  test('instances without an id share entries, with one warning unless that is meant', async () => {
    for (const [options, expected] of [
      [{}, [expect.stringMatching(/"Shop".*shared: true/)]],
      [{ shared: true }, []],
    ]) {
      const cache = openCache(METHODS);
      const warnings = listen(cache, 'warning');
      const [first, ...others] = [1, 2, 3].map(() => cache.proxy(new Shop(), options));
      await first.save();
      await first.find();
      expect(warnings).toEqual([]);
      for (const shop of others) expect([await shop.save(), await shop.find()]).toEqual([1, 'undefined2']);
      expect(warnings).toEqual(expected);
    }
  });
});

describe('pass', () => {
  test('in a constructor, gives each _method a cached twin', async () => {
    const cache = openCache({ cache_methods: { Catalog_find: 60, Books_list: 60 } });
    class Catalog {
      #runs = 0;
      constructor(id) {
        cache.pass(this);
        this.id = id;
      }
      _find(what) {
        return `${this.constructor.name} ${this.id} ${what} ${++this.#runs}`;
      }
      _save() {}
      save() {
        return 'own';
      }
      get _broken() {
        throw new Error('a getter was read');
      }
    }
    class Books extends Catalog {
      _list = () => [this.id];
    }
    const [one, two, books] = [new Catalog(1), new Catalog(2), new Books(1)];
    expect(cache.pass(books)).toBe(books);
    const found = [
      await one.find('a'),
      await one.find('a'),
      await two.find('a'),
      await books.find('a'),
      await books.find('a'),
    ];
    expect(found).toEqual(['Catalog 1 a 1', 'Catalog 1 a 1', 'Catalog 2 a 1', 'Books 1 a 1', 'Books 1 a 1']);
    await one.find.invalidate('a');
    expect([await one.find('a'), one._find('a'), one.save(), await books.list()]).toEqual([
      'Catalog 1 a 2',
      'Catalog 1 a 3',
      'own',
      [1],
    ]);
    cache.pass(new Books(2));
    expect([Object.keys(one), cache.logs]).toEqual([['id'], []]);
  });
});
