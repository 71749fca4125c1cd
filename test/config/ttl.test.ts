import { expect, test } from 'vitest';
import { parseTtl } from '../../src/config/ttl.js';

test.each([
  [30, 30_000],
  [0.5, 500],
  [0.0001, 1],
  [0, 0],
  [-0, 0],
  [false, 0],
  ['0', 0],
  ['0s', 0],
  ['false', 0],
  ['300', 300_000],
  [' 90s ', 90_000],
  ['5m', 300_000],
  ['5 min', 300_000],
  ['5\u00a0Minutes', 300_000],
  ['2H', 7_200_000],
  ['1.5h', 5_400_000],
  ['1h 30m', 5_400_000],
  ['7d', 604_800_000],
  ['250ms', 250],
  ['1 year', 31_536_000_000],
  ['Forever', Infinity],
  [Infinity, Infinity],
  [1e300, Infinity],
])('%j is %d ms', (value, ms) => {
  expect(parseTtl(value)).toBe(ms);
});

test.each([
  [-1, 'negative'],
  ['-5m', 'negative'],
  ['5M', 'minutes or months'],
  ['1,5h', 'comma'],
  ['never', 'never expires'],
  ...[true, null, undefined, NaN, '', ' ', '5 parsecs', '1h30', '0x10', '1:30', 'origin', {}, [5], '1'.repeat(1e6)].map(
    (value) => [value, 'not a duration'],
  ),
])('bad value %# is refused', (value, cause) => {
  expect(() => parseTtl(value, 'options.ttl')).toThrow(
    expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(`^options.ttl: .*${cause}`) }),
  );
});
