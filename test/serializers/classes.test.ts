import { describe, expect, it } from 'vitest';
import { SerializerRegistry } from '../../src/serializers/registry.js';
import { failure, make, NAMES, readFailure, roundTrip, WITH_REFERENCES, writeFailure } from './support.js';

let constructed = 0;

class User {
  constructor(fields) {
    constructed++;
    Object.assign(this, fields);
  }
  greet() {
    return `Hello ${this.name}`;
  }
}

class Admin extends User {}

class Box {
  #content;
  constructor(content) {
    this.#content = content;
  }
  get content() {
    return this.#content;
  }
}

const BOX = { class: Box, encode: (box) => box.content, decode: (content) => new Box(content) };
const GROUPS = { public: ['name'], contact: ['email'], secret: ['hash'] };
const FIELDS = { name: 'Ann', email: 'ann@example.test', hash: 'hunter2', extra: 1 };

function registryFor(classes) {
  const warnings = [];
  return { warnings, registry: new SerializerRegistry({ classes, warn: (message) => warnings.push(message) }) };
}

describe.each(NAMES)('%s', (name) => {
  it('brings instances back without running their constructors', () => {
    const user = new User({ name: 'Ann', friend: new User({ name: 'Bo' }) });
    const before = constructed;
    const copy = roundTrip(make(name, { classes: [User] }), user);
    expect(constructed).toBe(before);
    expect([copy.greet(), copy.friend.greet()]).toEqual(['Hello Ann', 'Hello Bo']);
  });

  it.each([['id'], [[1, 2]], [{ a: 1 }], [{ $xcacheValue: 1 }], [null]])('encodes and decodes %j', (content) => {
    expect(roundTrip(make(name, { classes: [BOX] }), [new Box(content)])[0].content).toEqual(content);
  });

  it('gives back a plain object that looks like a marker', () => {
    const value = [
      { $xcacheClass: 'User', name: 'x' },
      { $xcacheClass: 'js:bigint', $xcacheValue: '1' },
    ];
    expect(roundTrip(make(name, { classes: [User] }), value)).toStrictEqual(value);
  });

  it('keeps omitted fields out of the bytes, for subclasses too', () => {
    const { registry } = registryFor([{ class: User, groups: GROUPS, omit: ['contact', 'secret'] }]);
    const bytes = registry.get(name).serialize([new User(FIELDS), new Admin(FIELDS)]);
    expect(bytes.toString('latin1')).not.toMatch(/hunter2|ann@/);
    const kept = { name: 'Ann', extra: 1 };
    expect(registry.get(name).deserialize(bytes)).toStrictEqual([new User(kept), kept]);
  });
});

describe.each(WITH_REFERENCES)('%s cycles', (name) => {
  const serializer = make(name, { classes: [User, BOX] });

  it('closes them between instances', () => {
    const ann = new User({ name: 'Ann' });
    ann.friend = new User({ name: 'Bo', friend: ann });
    const copy = roundTrip(serializer, ann);
    expect(copy.friend).toBeInstanceOf(User);
    expect(copy.friend.friend).toBe(copy);
  });

  it('closes them through an encoded instance, from either end', () => {
    const user = new User({});
    const box = new Box(user);
    Object.assign(user, { box, boxes: [1, box] });
    const copy = roundTrip(serializer, box);
    expect(copy.content.box).toBe(copy);
    expect(copy.content.boxes[1]).toBe(copy);
    const other = roundTrip(serializer, user);
    expect(other.box.content).toBe(other);
  });

  it('refuses one that no decode could rebuild', () => {
    const box = new Box({});
    box.content.self = box;
    expect(writeFailure(serializer, box)).toMatch(/\$\.self .*cycle.*Box/);
  });
});

it('closes cycles through Maps and Sets, in order', () => {
  const user = new User({});
  const box = new Box(user);
  Object.assign(user, {
    set: new Set([box, 1]),
    map: new Map([
      [box, 1],
      [2, box],
    ]),
  });
  const copy = roundTrip(make('v8', { classes: [User, BOX] }), box);
  const show = (items) => [...items].flat().map((item) => (item === copy ? 'box' : item));
  expect([show(copy.content.set), show(copy.content.map)]).toEqual([
    ['box', 1],
    ['box', 1, 2, 'box'],
  ]);
});

it('stores only the chosen groups, and lets a subclass add its own', () => {
  const classes = [
    { class: User, groups: GROUPS, store: ['public'] },
    { class: Admin, groups: { own: ['extra'] }, store: ['own'] },
  ];
  expect(roundTrip(make('v8', { classes }), [new User(FIELDS), new Admin(FIELDS)])).toStrictEqual([
    new User({ name: 'Ann' }),
    new Admin({ name: 'Ann', extra: 1 }),
  ]);
});

it('fills in defaults for older entries, with a copy for each instance', () => {
  const old = make('v8', { classes: [{ class: Admin, name: 'Person' }] });
  const bytes = old.serialize([new Admin({ name: null }), new Admin({})]);
  const classes = [{ class: User, name: 'Person', defaults: { name: 'Guest', roles: [] } }];
  const [first, second] = make('v8', { classes }).deserialize(bytes);
  expect([first, second]).toStrictEqual([new User({ name: null, roles: [] }), new User({ name: 'Guest', roles: [] })]);
  expect(first.roles).not.toBe(second.roles);
});

it('runs no setter and changes no prototype for stored fields', () => {
  const text = '{"$xcacheClass":"Box","content":1,"__proto__":{"x":1}}';
  const copy = make('json', { classes: [Box] }).deserialize(Buffer.from(text));
  expect(Object.getPrototypeOf(copy)).toBe(Box.prototype);
  expect(Object.keys(copy)).toEqual(['content', '__proto__']);
});

it('brings back a registered kind of Error', () => {
  class NotFound extends Error {
    status = 404;
  }
  const copy = roundTrip(make('json', { classes: [NotFound] }), new NotFound('gone'));
  expect(copy).toBeInstanceOf(NotFound);
  expect([copy.message, { ...copy }]).toEqual(['gone', { status: 404 }]);
});

it('lets a registration take over a built-in type', () => {
  const classes = [{ class: Date, encode: (date) => date.getTime(), decode: (time) => new Date(time) }];
  expect(roundTrip(make('pickle', { classes }), [new Date(5)])).toEqual([new Date(5)]);
});

it('makes plain data of an unregistered instance, and warns once for its class', () => {
  class Id {
    toJSON() {
      return 'abc';
    }
  }
  class Tags extends Set {}
  const { registry, warnings } = registryFor([]);
  for (const name of ['v8', 'code']) {
    const copy = roundTrip(registry.get(name), [new User({ name: 'Ann' }), new User({}), new Id(), new Tags([1])]);
    expect(copy).toStrictEqual([{ name: 'Ann' }, {}, 'abc', new Set([1])]);
  }
  expect(warnings.map((warning) => warning.match(/"(\w+)"/)[1])).toEqual(['User', 'Id', 'Tags']);
});

it('reads an entry of a class that is no longer registered as plain data', () => {
  const bytes = make('v8', { classes: [User, BOX] }).serialize([new User({ name: 'Ann' }), new Box('id')]);
  const { registry, warnings } = registryFor([]);
  expect(registry.get('v8').deserialize(bytes)).toStrictEqual([{ name: 'Ann' }, 'id']);
  expect(warnings).toHaveLength(2);
});

it('names the path when encode or decode throws', () => {
  const fail = () => {
    throw new Error('no luck');
  };
  const value = { boxes: [new Box(1)] };
  const broken = make('v8', { classes: [{ class: Box, encode: fail, decode: fail }] });
  expect(writeFailure(broken, value)).toMatch(/\$\.boxes\[0\] .*no luck/);
  expect(readFailure(broken, make('v8', { classes: [BOX] }).serialize(value))).toMatch(/\$\.boxes\[0\] .*no luck/);
});

it.each([
  [User, 'must be an array'],
  [[null], 'classes[0] must be a class'],
  [[User, () => {}], 'classes[1] must be a class'],
  [[Object], 'must be a class'],
  [[class {}], 'needs a "name"'],
  [[User, User], 'twice'],
  [[User, { class: Admin, name: 'User' }], 'twice'],
  [[{ class: User, name: 'js:Date' }], 'reserved'],
  [[{ class: User, encode: () => 1 }], 'both be functions'],
  [[{ class: User, omitt: [] }], '"omitt" is not an option'],
  [[{ class: User, defaults: 1 }], '"defaults"'],
  [[{ class: User, groups: GROUPS }], 'no effect'],
  [[{ class: User, omit: ['hash'] }], '"groups" must map'],
  [[{ class: User, groups: GROUPS, omit: 'secret' }], 'arrays of group names'],
  [[{ class: User, groups: GROUPS, omit: ['secrets'] }], 'no group "secrets"'],
  [[class Lookup extends Map {}], 'a kind of Map needs "encode"'],
])('refuses bad registration %#', (classes, problem) => {
  expect(failure('INVALID_ARGUMENT', () => registryFor(classes))).toContain(problem);
});
