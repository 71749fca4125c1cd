import { expect, test } from 'vitest';
import { compileRegExp } from '../../src/config/patterns/pcre.js';

test.each([
  ['(?i)^abc', 'ABC', 'xabc'],
  ['^(?i)abc', 'ABC', 'xabc'],
  ['\\Aab\\z', 'ab', 'Aabz'],
  ['ab\\Z', 'ab\n', 'abZ'],
  ['^[[:digit:][:upper:]_]+$', '1A_', 'a'],
  ['^[^[:space:]]+$', 'ab', 'a b'],
  ['^[[:punct:]]+$', '!/@[`~', 'a'],
  ['^(?P<n>a|b)(?P=n)$', 'bb', 'ab'],
  ["^(?'n'a|b)\\k{n}$", 'aa', 'ab'],
  ['^\\Qa.b(\\E$', 'a.b(', 'axb('],
  ['^a(?#note)\\h$', 'a\t', 'ah'],
  ['^[]a]$', ']', 'a]'],
  ['^\\p{L}\\-\\_\\pN$', 'é-_1', '1-_1'],
  ['^\\p{Greek}\\x{e9}$', 'αé', 'aé'],
  ['^\\\\A\\++[*+]+$', '\\A++*', 'A+'],
  ['^[a\\-z(?>]$', '-', 'b'],
])('%s', (pattern, yes, no) => {
  const regexp = compileRegExp(pattern, false);
  expect([regexp.test(yes), regexp.test(no)]).toEqual([true, false]);
});

test.each([
  ['(?>a)', 'atomic group'],
  ['a++', 'possessive'],
  ['a{1,2}+', 'possessive'],
  ['(a(?R))', 'recursion'],
  ['(?(1)a|b)', 'conditional'],
  ['(?|a)', 'branch reset'],
  ['a(*SKIP)', 'control verb'],
  ['a(?i)b', 'inline flag'],
  ['(?x)a b', 'inline flag'],
  ['a\\Kb', '\\K'],
  ['\\Ga', '\\G'],
  ['a{,3}', 'without a minimum'],
  ['[[:nope:]]', '[:nope:]'],
  ['[:digit:]+', '[[:digit:]]'],
  ['*.css', 'glob'],
  ['[a', 'unterminated'],
  ['a\\', 'not a valid'],
  ['a'.repeat(5000), 'longer than'],
])('bad pattern %# is refused by name', (pattern, name) => {
  expect(() => compileRegExp(pattern, false)).toThrow(name);
});
