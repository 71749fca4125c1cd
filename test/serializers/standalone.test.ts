import { describe, expect, it } from 'vitest';
import { json } from '../../src/serializers/index.js';
import { SerializerRegistry } from '../../src/serializers/registry.js';
import { failure, make, NAMES } from './support.js';

class User {
  name = 'Ann';
  email = 'ann@example.com';
  hash = 'secret';
  roles = ['admin'];
}
class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}
const groups = { public: ['name'], contact: ['email', 'hash'], secret: ['hash'] };
const classes = [
  { class: User, groups, omit: ['secret'], defaults: { roles: [] } },
  { class: Money, encode: ({ cents }) => cents, decode: (cents) => new Money(cents) },
];
const users = json({ classes });
const bytesOf = (data) => Buffer.from(JSON.stringify(data));

it.each(NAMES)('%s writes a group as plain data, and reads it into a class', (name) => {
  const serializer = make(name, { classes });
  const value = { users: [new User(), new (class Admin extends User {})()], price: new Money(5) };
  const plain = make(name).deserialize(serializer.serialize(value, { groups: ['public'] }));
  expect(plain).toStrictEqual({ users: [{ name: 'Ann' }, { name: 'Ann' }], price: 5 });
  const user = serializer.deserialize(serializer.serialize(plain.users[0]), { into: User });
  expect([user instanceof User, { ...user }]).toEqual([true, { name: 'Ann', roles: [] }]);
});

it('never writes what a class omits', () => {
  const written = (options) => Object.keys(JSON.parse(users.serialize(new User(), options)));
  expect(written({ groups: ['public', 'contact'] })).toEqual(['name', 'email']);
  expect([written({ plain: true }), written({ groups: [] })]).toEqual([['name', 'email', 'roles'], []]);
  expect([new User()].map(users.serialize).map(users.deserialize)[0]).toBeInstanceOf(User);
});

describe('into', () => {
  it('a class takes copies of the defaults, and needs no registration', () => {
    const defaults = { name: 'nobody', roles: ['guest'] };
    const user = json().deserialize(bytesOf({ name: null }), { into: User, defaults });
    expect([user instanceof User, { ...user }]).toEqual([true, { name: null, roles: ['guest'] }]);
    expect(user.roles).not.toBe(defaults.roles);
    expect(users.deserialize(bytesOf(5), { into: Money }).cents).toBe(5);
  });

  it('an object keeps what the data lacks, and its prototype', () => {
    const user = new User();
    const bytes = Buffer.from('{"name":"Bo","__proto__":{"isAdmin":true}}');
    expect(users.deserialize(bytes, { into: user, defaults: { email: '', age: 1 } })).toBe(user);
    expect(user).toMatchObject({ name: 'Bo', email: 'ann@example.com', roles: ['admin'], age: 1 });
    expect([user instanceof User, user.isAdmin]).toEqual([true, undefined]);
  });

  it('takes only the groups that it is given', () => {
    const user = users.deserialize(bytesOf({ name: 'Bo', roles: ['root'] }), { into: new User(), groups: ['public'] });
    expect(user).toMatchObject({ name: 'Bo', roles: ['admin'] });
  });

  it.each([[[{}]], ['text'], [null]])('refuses %j', (data) => {
    expect(failure('DESERIALIZE_FAILED', () => users.deserialize(bytesOf(data), { into: User }))).toContain('map of');
  });
});

it.each([
  ['the group "pubic"', () => users.serialize(new User(), { groups: ['pubic'] })],
  ['a list of names', () => users.serialize(new User(), { groups: 'public' })],
  ['no option "group"', () => users.serialize(new User(), { group: 'public' })],
  ['must be a class, or an object to fill', () => users.deserialize(bytesOf({}), { defaults: {} })],
  ['a kind of Map', () => users.deserialize(bytesOf({}), { into: Map })],
  ['has none', () => users.deserialize(bytesOf({}), { into: {}, groups: ['public'] })],
  ['no effect', () => new SerializerRegistry({ serializers: { json: json({ classes: [{ class: User, groups }] }) } })],
])('misuse is refused: %s', (text, misuse) => {
  expect(failure('INVALID_ARGUMENT', misuse)).toContain(text);
});
