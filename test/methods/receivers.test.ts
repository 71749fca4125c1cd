import { EventEmitter } from 'node:events';
import { expect, test } from 'vitest';
import { eventually, openCache, tempFolder } from '../support/cache.js';

// A wrapped function belongs to no class, so any object can be its receiver.

const METHODS = { cache_methods: { default: 60 } };

function wrapFind(cache, options) {
  let runs = 0;
  function find() {
    return `${this?.id}${++runs}`;
  }
  return cache.wrap('find', find, options);
}

test("the receiver's id and class are part of the key", async () => {
  const find = wrapFind(openCache(METHODS));
  class User {
    id = 'a';
  }
  class Team extends User {}
  const [a, b] = ['a', 'b'].map((id) => ({ id, find }));
  expect([await a.find(), await b.find(), await a.find()]).toEqual(['a1', 'b2', 'a1']);
  await find.invalidate.call(a);
  expect([await a.find(), await b.find()]).toEqual(['a3', 'b2']);
  const found = [];
  for (const Class of [User, Team, User]) found.push(await find.call(new Class()));
  expect(found).toEqual(['a4', 'a5', 'a4']);
});

test.each(['invalidate', 'refresh'])(
  "%s without a receiver drops every receiver's result for its arguments, from a cache that saw none",
  async (verb) => {
    const place = { ...METHODS, cache_driver: 'file', cache_hosts: { file: { path: tempFolder() } } };
    const [here, there] = [place, place].map((config) => ({ id: 'a', find: wrapFind(openCache(config)) }));
    expect([await here.find(1), await here.find(2)]).toEqual(['a1', 'a2']);
    await there.find[verb](1);
    await eventually(async () => expect(await here.find(1)).not.toBe('a1'));
    expect(await here.find(2)).toBe('a2');
  },
);

test('invalidate works as a listener, whose this is the emitter', async () => {
  const find = wrapFind(openCache(METHODS));
  const emitter = Object.assign(new EventEmitter(), { id: 'emitter' }).on('change', find.invalidate);
  expect([await find(1), await find(1)]).toEqual(['undefined1', 'undefined1']);
  emitter.emit('change', 1);
  await eventually(async () => expect(await find(1)).not.toBe('undefined1'));
});

test.each([
  ['classes', (Class) => Class],
  ['instances', (Class) => new Class()],
])('different %s without an id bring one warning, unless that is meant', async (_label, receiverOf) => {
  for (const shared of [false, true]) {
    const cache = openCache(METHODS);
    const find = wrapFind(cache, { shared });
    const [first, ...others] = [class User {}, class Team {}, class Order {}].map(receiverOf);
    await Promise.all([find.call(first), find.call(first), find.call({}), find()]);
    expect(cache.logs).toEqual([]);
    for (const other of others) await find.call(other);
    expect(cache.logs).toEqual(shared ? [] : [expect.stringContaining('Several classes call "find"')]);
  }
});
