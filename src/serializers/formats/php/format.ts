import { types } from 'node:util';
import type { Format } from '../../format.js';
import { isPortableDate } from '../../values/built-ins.js';
import { fitsInt64 } from '../../values/numbers.js';
import { settle } from '../drafts.js';
import { checkUnicode } from '../text.js';
import { withoutSymfonyWrapper } from './containers.js';
import { IgbinaryReader } from './igbinary-reader.js';
import { IgbinaryWriter } from './igbinary-writer.js';
import { TextReader } from './text-reader.js';
import { writeText } from './text-writer.js';

const PHP_VALUES = { references: 'kept', collections: 'ordered', holds, checkText: checkUnicode } as const;

export function phpFormat(): Format {
  return {
    ...PHP_VALUES,
    name: 'php',
    write: writeText,
    read: (bytes, trail) => settle(withoutSymfonyWrapper(new TextReader(bytes, trail).read()), trail),
  };
}

export function igbinaryFormat(): Format {
  return {
    ...PHP_VALUES,
    name: 'igbinary',
    write: (data) => new IgbinaryWriter(data).write(),
    read: (bytes, trail) => settle(withoutSymfonyWrapper(new IgbinaryReader(bytes, trail).read()), trail),
  };
}

function holds(value: unknown): boolean {
  if (typeof value === 'bigint') return fitsInt64(value);
  return typeof value === 'number' || types.isUint8Array(value) || isPortableDate(value);
}
