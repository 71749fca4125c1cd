import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeTag, keysOfPage } from '../../src/cdn/keys.js';

test.each([
  ['product:7', 'product:7', 'product:7'],
  ['User/a_b-1.2', 'User/a_b-1.2', '%55ser/a_b-1.2'],
  ['a b,c\r\n', 'a%20b%2cc%0d%0a', 'a%20b%2cc%0d%0a'],
  ['%20', '%2520', '%2520'],
  ['é😀', '%c3%a9%f0%9f%98%80', '%c3%a9%f0%9f%98%80'],
  ['\ud83d', '%ud83d', '%ud83d'],
])('%j is encoded', (tag, plain, forCloudflare) => {
  expect(['Surrogate-Key', 'xkey', 'Cache-Tag'].map((header) => encodeTag(tag, header))).toEqual([
    plain,
    plain,
    forCloudflare,
  ]);
});

test.each(['Surrogate-Key', 'Cache-Tag', 'xkey'])(
  'different tags give different, short, plain keys in %s',
  (header) => {
    const unit = fc.constantFrom(...'aA%4125u ,~é\n\ufffd', '\ud83d', '\ude00', '%ud83d', '語'.repeat(30));
    const tags = new Set(fc.sample(fc.string({ unit, minLength: 1, maxLength: 4 }), { seed: 5, numRuns: 8000 }));
    const keys = [...tags].map((tag) => encodeTag(tag, header));
    expect(keys.filter((key) => !/^[!-+\--~]{1,256}$/.test(key))).toEqual([]);
    expect(new Set(keys.map((key) => (header === 'Cache-Tag' ? key.toLowerCase() : key))).size).toBe(tags.size);
  },
);

test('no tag can pose as one of our own keys', () => {
  const own = keysOfPage('/a/b', 'shop');
  expect(own.map((key) => encodeTag(key, 'xkey')).filter((key) => own.includes(key))).toEqual([]);
});
