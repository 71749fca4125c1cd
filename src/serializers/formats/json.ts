import { types } from 'node:util';
import { XCacheError } from '../../errors.js';
import type { Format } from '../format.js';
import { BUILT_IN_PREFIX } from '../values/built-ins.js';
import { INTEGER, isInteger } from '../values/numbers.js';
import { CLASS_KEY, VALUE_KEY } from '../values/records.js';
import { decodeUtf8 } from './text.js';

/** Cannot match inside a string, where every quote is escaped. */
const NUMBER_MARKER = new RegExp(
  `\\{"\\${CLASS_KEY}":"${BUILT_IN_PREFIX}(?:bigint|number)","\\${VALUE_KEY}":"(-?\\d[\\d.e+]*)"\\}`,
  'g',
);
const LONG_INTEGER = /(?:^|[\s,:[])-?\d{16}/;
const ESCAPE_QUOTE_OR_NUMBER = /\\.|"|-?\d[\d.eE+-]*/g;

export function jsonFormat(onCycle?: Format['onCycle']): Format {
  if (onCycle !== undefined && typeof onCycle !== 'function') {
    throw new XCacheError('INVALID_ARGUMENT', 'The json option "onCycle" must be a function');
  }
  return { name: 'json', references: 'copied', collections: 'plain', onCycle, holds, write, read };
}

function holds(value: unknown): boolean {
  if (typeof value === 'number') return isInteger(value) || (Number.isFinite(value) && !Number.isInteger(value));
  return value instanceof URL || (types.isDate(value) && !Number.isNaN(value.getTime()));
}

/** JSON has numbers of any length, but JSON.stringify does not: they pass through it as markers. */
function write(data: unknown): Buffer {
  return Buffer.from((JSON.stringify(data) ?? 'null').replace(NUMBER_MARKER, '$1'));
}

function read(bytes: Buffer): unknown {
  const text = decodeUtf8(bytes);
  const data: unknown = JSON.parse(text);
  return LONG_INTEGER.test(text) ? JSON.parse(markLongIntegers(text)) : data;
}

/** Takes valid JSON, and keeps JSON.parse from rounding its integers. */
function markLongIntegers(text: string): string {
  let inString = false;
  return text.replace(ESCAPE_QUOTE_OR_NUMBER, (token) => {
    if (token === '"') inString = !inString;
    if (inString || !INTEGER.test(token) || Number.isSafeInteger(Number(token))) return token;
    return JSON.stringify({ [CLASS_KEY]: `${BUILT_IN_PREFIX}bigint`, [VALUE_KEY]: token });
  });
}
