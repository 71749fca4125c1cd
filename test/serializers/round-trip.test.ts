import assert from 'node:assert';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { make, NAMES, roundTrip } from './support.js';

// A mutated class name is an unregistered class.
vi.spyOn(process, 'emitWarning').mockImplementation(() => {});

const RUNS = { seed: 20_240_607, numRuns: 250 };

const unicode = fc.string({ unit: 'binary' }).filter((text) => !/[\ufffe\uffff]/.test(text));
const awkward = ['__proto__', 'constructor', 'toJSON', '$xcacheClass', '$xcacheValue', '$xcache~Class', '', '7', '-0'];
const keys = fc.oneof(fc.string({ unit: 'grapheme' }), fc.constantFrom(...awkward, "a'\t\r\n<&"));
const wideInteger = fc.bigInt({ min: -(2n ** 80n), max: 2n ** 80n }).filter((n) => !Number.isSafeInteger(Number(n)));
const binary = fc.uint8Array().map((bytes) => Buffer.from([0xff, ...bytes]));
const date = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
const exotic = [
  fc.constant(/a\/[b]/giu),
  fc.float64Array(),
  fc.bigInt64Array(),
  fc.constant(new URLSearchParams('a=1')),
];

/** What each format gives back unchanged, beyond the values that all of them do. */
const MORE_LEAVES = {
  v8: [...exotic, date, fc.bigInt(), fc.constant(undefined), fc.constant('\ud800')],
  code: [...exotic, date, fc.bigInt(), fc.constant(undefined), fc.constant('\ud800')],
  json: [
    ...exotic,
    fc.constant('\ud800'),
    fc.constant('{"$xcacheClass":"js:bigint","$xcacheValue":"12345678901234567"}'),
  ],
  msgpack: [...exotic, date],
  php: [...exotic, date],
  igbinary: [...exotic, date],
  wddx: [...exotic, date],
  pickle: [],
};

function values(name) {
  const isPhp = name === 'php' || name === 'igbinary';
  const double = fc.double().filter((number) => name !== 'msgpack' || !Object.is(number, -0));
  const leaves = [fc.constant(null), fc.boolean(), fc.maxSafeInteger(), fc.integer(), double, unicode, wideInteger];
  return fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(...leaves, binary, ...MORE_LEAVES[name]),
      fc.array(tie('value'), { maxLength: 5 }),
      fc
        .array(fc.tuple(keys, tie('value')), { maxLength: 5 })
        .map((entries) => Object.fromEntries(isPhp ? [...entries, ['notAList', 1]] : entries)),
      ...(['v8', 'code', 'pickle'].includes(name)
        ? [
            fc.array(fc.tuple(fc.integer(), tie('value')), { minLength: 1, maxLength: 4 }).map((all) => new Map(all)),
            fc.array(fc.oneof(unicode, fc.integer())).map((members) => new Set(members)),
          ]
        : []),
    ),
  })).value;
}

const CASES = [...NAMES.map((name) => [name, {}]), ...[0, 1, 2].map((protocol) => ['pickle', { protocol }])];

describe.each(CASES)('%s %j', (name, options) => {
  const serializer = make(name, options);

  it('gives back what it was given', () => {
    fc.assert(
      fc.property(values(name), (value) => assert.deepStrictEqual(roundTrip(serializer, value), value)),
      RUNS,
    );
  });

  it('returns or throws the coded error for truncated and mutated input', () => {
    const prototypeKeys = Object.getOwnPropertyNames(Object.prototype);
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255), fc.nat(3)), { minLength: 1, maxLength: 4 });
    let refused = 0;
    const attempt = (bytes) => {
      try {
        serializer.deserialize(Buffer.from(bytes));
      } catch (error) {
        if (error.code !== 'DESERIALIZE_FAILED') throw error;
        refused++;
      }
    };
    fc.assert(
      fc.property(values(name), fc.array(edits, { minLength: 6, maxLength: 6 }), (value, rounds) => {
        const shared = { value };
        const bytes = serializer.serialize([shared, shared]);
        for (const round of rounds) {
          attempt(bytes.subarray(0, round[0][0] % bytes.length));
          const mutated = [...bytes];
          for (const [at, byte, kind] of round) {
            const inserted = [[], [byte], [byte, byte], [bytes[byte % bytes.length]]][kind];
            mutated.splice(at % bytes.length, 1, ...inserted);
          }
          attempt(mutated);
        }
      }),
      RUNS,
    );
    expect(refused).toBeGreaterThan(RUNS.numRuns * 6);
    expect(Object.getOwnPropertyNames(Object.prototype)).toEqual(prototypeKeys);
  });
});
