import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { deserialize, serialize } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import { json, v8 } from '../../src/serializers/index.js';
import {
  failure,
  make,
  NAMES,
  nest,
  readFailure,
  roundTrip,
  WITH_REFERENCES,
  WITHOUT_REFERENCES,
  writeFailure,
} from './support.js';

describe.each(NAMES)('%s', (name) => {
  const serializer = make(name);
  const maxDepth = name === 'code' ? 100 : 500;

  it.each([undefined, null, false, 0, ''])('keeps %j on its own', (value) => {
    expect(roundTrip(serializer, value)).toBe(value);
  });

  it.each([
    ['a function', () => {}],
    ['a symbol', Symbol('s')],
    ['a promise', Promise.resolve()],
    ['socket', new Socket()],
    ['a stream', Readable.from([])],
    ['ReadableStream', new ReadableStream()],
    ['WeakMap', new WeakMap()],
    ['Response', new Response('')],
    ['Generator', (function* () {})()],
  ])('refuses %s with its path', (what, value) => {
    const message = writeFailure(serializer, { rows: [0, { 'the cell': value }] });
    expect(message).toContain('$.rows[1]["the cell"]');
    expect(message).toContain(what);
  });

  it('names a getter that throws', () => {
    const value = Object.defineProperty({}, 'total', { enumerable: true, get: () => JSON.parse('{') });
    expect(writeFailure(serializer, [value])).toContain('$[0].total');
  });

  it('returns bytes that do not alias the input', () => {
    const bytes = serializer.serialize({ data: Buffer.from([255, 1, 2]) });
    const first = serializer.deserialize(bytes).data;
    expect(Buffer.isBuffer(first)).toBe(true);
    first.fill(0);
    expect(serializer.deserialize(bytes).data).toEqual(Buffer.from([255, 1, 2]));
  });

  it('keeps __proto__ as an ordinary key', () => {
    const copy = roundTrip(serializer, JSON.parse('{"__proto__":{"admin":true}}'));
    expect(Object.keys(copy)).toEqual(['__proto__']);
    expect(copy.admin).toBeUndefined();
  });

  it('holds the depth limit, and refuses one level more', () => {
    for (const wrap of [(inner) => [inner], (inner) => ({ inner }), (inner) => new Map([[5, inner]])]) {
      const bytes = serializer.serialize(nest(maxDepth, wrap, name === 'pickle' ? 1 : new Date(0)));
      expect(serializer.serialize(serializer.deserialize(bytes)).equals(bytes)).toBe(true);
      expect(writeFailure(serializer, nest(maxDepth + 1, wrap))).toContain('nested deeper');
    }
  });

  it('refuses what is too large', () => {
    expect(writeFailure(serializer, { holes: new Array(2 ** 31) })).toMatch(/\$\.holes .*larger than/);
    expect(writeFailure(serializer, new Array(200).fill('x'.repeat(2 ** 20)))).toContain('larger than');
    expect(writeFailure(serializer, [1n << 400_000n])).toContain('100000 digits');
    expect(failure('DESERIALIZE_FAILED', () => serializer.deserialize(Buffer.alloc(2 ** 27 + 1)))).toContain('larger');
  });

  it('refuses input that is empty or not bytes', () => {
    readFailure(serializer, '');
    expect(failure('DESERIALIZE_FAILED', () => serializer.deserialize('text'))).toContain('not a Buffer');
  });
});

describe.each(WITH_REFERENCES)('%s references', (name) => {
  it('keeps cycles and shared objects', () => {
    const shared = [1];
    const value = { first: shared, second: shared, equal: [1] };
    value.self = value;
    const copy = roundTrip(make(name), value);
    expect(copy.self).toBe(copy);
    expect(copy.second).toBe(copy.first);
    expect(copy.equal).not.toBe(copy.first);
  });

  it('writes a doubling chain in linear space', () => {
    const bytes = make(name).serialize(nest(200, (inner) => [inner, inner]));
    expect(bytes.length).toBeLessThan(5000);
    const copy = make(name).deserialize(bytes);
    expect(copy[0] === copy[1]).toBe(true);
  });
});

describe.each(WITHOUT_REFERENCES)('%s references', (name) => {
  it('copies a shared object and refuses a cycle', () => {
    const shared = { n: 1 };
    const copy = roundTrip(make(name), [shared, shared]);
    expect(copy).toEqual([shared, shared]);
    expect(copy[0]).not.toBe(copy[1]);
    shared.list = [shared];
    expect(writeFailure(make(name), { shared })).toMatch(/\$\.shared\.list\[0\] .*cycle/);
  });

  it('counts the size and depth of every copy', () => {
    expect(
      writeFailure(
        make(name),
        nest(90, (inner) => [inner, inner]),
      ),
    ).toContain('larger than');
    const half = name === 'code' ? 60 : 300;
    const deep = nest(half);
    expect(writeFailure(make(name), [deep, nest(half, undefined, deep)])).toContain('nested deeper');
  });
});

describe.each(['msgpack', 'json', 'php', 'igbinary', 'wddx'])('%s collections', (name) => {
  it('writes a Set as a list and a Map as a map', () => {
    const value = [
      new Set([1, 2]),
      new Map([
        ['$xcacheClass', 1],
        [7, 2],
      ]),
    ];
    expect(roundTrip(make(name), value)).toEqual([[1, 2], { $xcacheClass: 1, 7: 2 }]);
  });

  it('refuses keys that it would lose', () => {
    expect(writeFailure(make(name), { map: new Map([[{}, 1]]) })).toMatch(/\$\.map .*strings or numbers/);
    expect(
      writeFailure(
        make(name),
        new Map([
          [1, 1],
          ['1', 2],
        ]),
      ),
    ).toContain('both become "1"');
  });
});

it.each(['msgpack', 'php', 'igbinary', 'pickle', 'wddx'])('%s refuses half of a surrogate pair', (name) => {
  expect(writeFailure(make(name), { title: '😀'.slice(0, 1) })).toMatch(/\$\.title .*surrogate/);
});

describe('v8', () => {
  it('keeps native types and their identity', () => {
    const url = new URL('https://example.test/a?b=1');
    const key = { id: 1 };
    const value = {
      urls: [url, url],
      map: new Map([[key, new Set([key, undefined])]]),
      binary: [Buffer.from('a'), new Uint8Array([1]), new Int16Array([1, 2, 3]).subarray(1), new ArrayBuffer(2)],
      view: new DataView(new Uint8Array([1, 2, 3]).buffer, 1),
      other: [new Date(5), /x/gy, 5n, -0, undefined],
      absent: undefined,
    };
    const copy = roundTrip(v8(), value);
    expect(copy).toStrictEqual(value);
    expect(copy.urls[0]).toBe(copy.urls[1]);
    const [[copiedKey, members]] = copy.map;
    expect(members.has(copiedKey)).toBe(true);
  });

  it("keeps an array's named properties", () => {
    const copy = roundTrip(v8(), Object.assign([1, 2], { total: 9, source: new URL('http://example.test') }));
    expect([[...copy], copy.total, copy.source.host]).toEqual([[1, 2], 9, 'example.test']);
  });

  it('keeps errors', () => {
    const error = Object.assign(new TypeError('bad', { cause: new Error('why') }), { code: 'E_BAD' });
    const copy = roundTrip(v8(), error);
    expect(copy).toBeInstanceOf(TypeError);
    expect([copy.message, copy.stack, copy.cause.message, { ...copy }]).toEqual([
      'bad',
      error.stack,
      'why',
      { code: 'E_BAD' },
    ]);
  });

  it('takes values from another realm', () => {
    const copy = roundTrip(v8(), runInNewContext('({ list: [new Date(1)], map: new Map([[1, {}]]) })'));
    expect(copy).toStrictEqual({ list: [new Date(1)], map: new Map([[1, {}]]) });
  });

  it("reads and writes Node's own format", () => {
    const value = { at: new Date(1), data: Buffer.from('x') };
    expect(deserialize(v8().serialize(value))).toEqual(value);
    expect(v8().deserialize(serialize(value))).toEqual(value);
    expect(readFailure(v8(), serialize(nest(600)))).toContain('nested deeper');
    expect(readFailure(v8(), serialize(new Array(2 ** 31)))).toContain('larger than');
  });
});

describe('json', () => {
  it('writes ordinary JSON', () => {
    const value = { at: new Date(0), gone: undefined, list: [undefined], big: 2n ** 64n, float: 1e20 };
    expect(String(json().serialize(value))).toBe(
      '{"at":"1970-01-01T00:00:00.000Z","list":[null],"big":18446744073709551616,"float":1e+20}',
    );
  });

  it('reads long integers exactly, and leaves strings and fractions alone', () => {
    const text = '[9007199254740993, "\\\\", "\\" 9007199254740993", 0.12345678901234568, 1000000000000000]';
    expect(json().deserialize(Buffer.from(text))).toEqual([
      9007199254740993n,
      '\\',
      '" 9007199254740993',
      0.12345678901234568,
      1e15,
    ]);
  });

  it('gives each cycle to the handler, and only cycles', () => {
    const a = { id: 'a' };
    const b = { id: 'b', a };
    a.b = b;
    const serializer = json({ onCycle: (value, path) => `${value.id} at ${path}` });
    expect(roundTrip(serializer, [a, b])).toEqual([
      { id: 'a', b: { id: 'b', a: 'a at $[0].b.a' } },
      { id: 'b', a: { id: 'a', b: 'b at $[1].a.b' } },
    ]);
    expect(writeFailure(json({ onCycle: (value) => value }), a)).toContain('$.b.a');
  });
});
