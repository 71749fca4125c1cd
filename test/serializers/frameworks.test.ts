import { readFileSync } from 'node:fs';
import { transformSync } from 'esbuild';
import { expect, it } from 'vitest';
import { igbinary, msgpack, php, pickle } from '../../src/serializers/index.js';

// The bytes were stored by Laravel 8.83, django-redis 5.2, Flask-Caching 2.0 and Symfony Cache 5.4.

const manual = readFileSync(new URL('../../docs/sharing.md', import.meta.url), 'utf8');
const [recipe] = manual.match(/^const withBareNumbers.*?^};/ms);
const { code } = transformSync(recipe, { loader: 'ts' });
const serializers = new Function('php', 'igbinary', 'pickle', `${code}; return serializers`)(php, igbinary, pickle);
const ROW = { id: 1, name: 'é' };

it.each([
  ['laravel', '37', 7],
  ['laravel', '303037', '007'],
  ['laravel', '613a323a7b733a323a226964223b693a313b733a343a226e616d65223b733a323a22c3a9223b7d', ROW],
  ['django', '37', 7],
  ['django', '80049518000000000000007d94288c026964944b018c046e616d65948c02c3a994752e', ROW],
  ['flask', '2180054b072e', 7],
  ['flask', '2180059518000000000000007d94288c026964944b018c046e616d65948c02c3a994752e', ROW],
  ['symfony', '613a313a7b733a31303a229d2b501b10000000015f223b693a373b7d', 7],
  ['symfony', '000000021401110a9d2b501b10000000015f140211026964060111046e616d651102c3a9', ROW],
])("the manual's recipe for %s reads %s", (name, hex, value) => {
  expect(serializers[name].deserialize(Buffer.from(hex, 'hex'))).toEqual(value);
});

it('the recipes write what the frameworks can read and increment', () => {
  const written = (value) => Object.values(serializers).map(({ serialize }) => serialize(value).toString('latin1'));
  expect(written(7)).toEqual(['7', '7', '7', 'i:7;']);
  expect(written(null)).toEqual(['N;', '\x80\x03N.', '!\x80\x03N.', 'N;']);
});

it('reads the wrapper that Symfony has used since 6.1', () => {
  expect(php().deserialize(Buffer.from('O:1:"\xa9":1:{s:6:"+P\x1b\x10\0\x1d";a:1:{i:0;i:7;}}', 'latin1'))).toEqual([7]);
});

it("reads Django's datetimes with the zones of pytz", () => {
  const hex =
    '800495ac000000000000005d94288c086461746574696d65948c086461746574696d65949394430a07e80101000000000000948c047079747a' +
    '948c045f555443949394295294869452946803430a07e807010000000000009468058c025f70949394288c0c4575726f70652f506172697394' +
    '4d201c4d100e8c04434553549474945294869452946803430a07e801010000000000009468058c0b46697865644f66667365749493944aa6ff' +
    'ffff8594529486945294652e';
  const moments = ['2024-01-01T00:00Z', '2024-06-30T22:00Z', '2024-01-01T01:30Z'];
  expect(pickle().deserialize(Buffer.from(hex, 'hex'))).toEqual(moments.map((moment) => new Date(moment)));
});

it.each([
  ['d6ff5a4af6a5', '2018-01-02T03:04:05.000Z'],
  ['d7ffee6b27ffffffffff', '2514-05-30T01:53:03.999Z'],
  ['c70cff3b9ac9ffffffffffffffffff', '1969-12-31T23:59:59.999Z'],
  ['c70cff3b9ac9ff0000003afff4417f', '9999-12-31T23:59:59.999Z'],
])('msgpack cuts the timestamp %s to its millisecond', (hex, moment) => {
  expect(msgpack().deserialize(Buffer.from(hex, 'hex'))).toEqual(new Date(moment));
});
