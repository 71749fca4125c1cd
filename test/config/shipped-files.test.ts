import { readdirSync, readFileSync } from 'node:fs';
import { Ajv } from 'ajv';
import { parse } from 'jsonc-parser';
import { expect, test } from 'vitest';
import { renderSchema, SCHEMA_FILE } from '../../scripts/write-schema.js';
import { loadConfig } from '../../src/config/load.js';
import { configSchema } from '../../src/config/schema/config.js';
import { folderWith } from './support.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const isValid = new Ajv({ strict: false }).compile(JSON.parse(renderSchema()));
const example = read('xcacheconf.example.json');

test('the JSON Schema is up to date (npm run schema)', () => {
  expect(readFileSync(SCHEMA_FILE, 'utf8')).toBe(renderSchema());
});

test('the JSON Schema accepts the example and any group, and refuses mistakes', () => {
  expect([JSON.parse(example), { cache_dbquery: { a: '5m' } }].map((config) => isValid(config))).toEqual([true, true]);
  const mistakes = [
    { pages: {} },
    { cache_enable: true },
    { cache_pages: { default: { tll: 1 } } },
    { cache_x: { a: { ttl: 1, post: true } } },
  ];
  expect(mistakes.filter((config) => isValid(config))).toEqual([]);
});

test.each(readdirSync(new URL('../../config', import.meta.url)).filter((name) => name.endsWith('.json.dist')))(
  '%s goes over the example without a warning',
  (name) => {
    const layer = read(`config/${name}`);
    const config = folderWith({ 'xcacheconf.json': example, [`config/${name.replace(/\.dist$/, '')}`]: layer });
    const { files, warnings } = loadConfig({ config });
    expect([files.length, warnings, isValid(parse(layer))]).toEqual([2, [], true]);
  },
);

test('the manual and the public type name every key', () => {
  const [manual, type] = [read('docs/configuration.md'), read('src/config/config-type.ts')];
  expect(
    Object.keys(configSchema.shape).filter((key) => !manual.includes(`\`${key}\``) || !type.includes(`${key}?:`)),
  ).toEqual([]);
});
