import 'reflect-metadata';
import { expect, test } from 'vitest';
import { memoize } from 'xcache';
import { openCache } from '../support/cache.js';

function orders(items) {
  if (items.length < 2) return [items];
  return items.flatMap((item, at) => orders(items.toSpliced(at, 1)).map((rest) => [item, ...rest]));
}

function annotate(method) {
  Reflect.defineMetadata('guards', ['admin'], method);
  method.role = 'admin';
}

/** As TypeScript applies them, the last first. */
const CONVENTIONS = {
  legacy(prototype, decorators) {
    const descriptor = Object.getOwnPropertyDescriptor(prototype, 'find');
    Object.defineProperty(prototype, 'find', Reflect.decorate(decorators, prototype, 'find', descriptor));
    return [];
  },
  standard(prototype, decorators) {
    const initializers = [];
    const context = { kind: 'method', name: 'find', addInitializer: (initializer) => initializers.push(initializer) };
    prototype.find = decorators.reduceRight((method, decorate) => decorate(method, context) ?? method, prototype.find);
    return initializers;
  },
};

function decorated(convention, names, guard) {
  const cache = openCache({ cache_methods: { default: 60 } });
  let runs = 0;
  class Pages {
    async find() {
      return ++runs;
    }
  }
  const decorators = { guard, cached: cache.method(), memoized: memoize() };
  const pages = new Pages();
  const chosen = names.map((name) => decorators[name]);
  for (const initializer of CONVENTIONS[convention](Pages.prototype, chosen)) initializer.call(pages);
  return { cache, pages, descriptor: Object.getOwnPropertyDescriptor(Pages.prototype, 'find') };
}

const ORDERS = [
  ['guard', 'cached'],
  ['guard', 'memoized'],
  ['guard', 'cached', 'memoized'],
].flatMap(orders);

test.each(Object.keys(CONVENTIONS))('%s decorators keep metadata and properties in any order', async (convention) => {
  for (const names of ORDERS) {
    const guard = (method, _name, descriptor) => annotate(descriptor?.value ?? method);
    const { pages, descriptor } = decorated(convention, names, guard);
    // NestJS passes over accessors.
    const seen = [descriptor.value, pages.find].map((fn) => [Reflect.getOwnMetadata('guards', fn), fn.role]);
    expect(seen, names.join()).toEqual(Array(2).fill([['admin'], 'admin']));
    expect([await pages.find(), await pages.find()]).toEqual([1, 1]);
  }
});

test('a method with metadata is reached by methodOf', async () => {
  const { cache, pages } = decorated('legacy', ['cached', 'guard'], (target, name) => annotate(target[name]));
  await pages.find();
  await cache.methodOf(pages, 'find').invalidate();
  expect(await pages.find()).toBe(2);
});

test('what a later decorator puts on target[name] is kept', async () => {
  const { pages } = decorated('legacy', ['guard', 'cached'], (target, name) => annotate(target[name]));
  expect([Reflect.getMetadata('guards', pages.find), pages.find.role]).toEqual([['admin'], 'admin']);
  expect([await pages.find(), await pages.find.refresh()]).toEqual([1, 2]);
});
