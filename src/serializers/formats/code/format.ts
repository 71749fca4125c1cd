import { types } from 'node:util';
import type { Expression, Token } from 'acorn';
import { requireOptional } from '../../../optional-package.js';
import type { Format } from '../../format.js';
import { type Trail, VALUE_COST } from '../../values/trail.js';
import { decodeUtf8 } from '../text.js';
import { readLiteral } from './reader.js';
import { writeLiteral } from './writer.js';

type Acorn = typeof import('acorn');

/** A JavaScript parser needs many stack frames for each level. */
const MAX_DEPTH = 100;
/** `new Map([[` opens three brackets for one level. */
const BRACKETS_PER_LEVEL = 3;
/** A key, a colon, the value and a comma. */
const TOKENS_PER_VALUE = 4;

export function codeFormat(): Format {
  const acorn = requireOptional<Acorn>('acorn', 'The code serializer');
  return {
    name: 'code',
    references: 'copied',
    collections: 'kept',
    maxDepth: MAX_DEPTH,
    holds: (value) => !types.isArrayBuffer(value) && (!ArrayBuffer.isView(value) || Buffer.isBuffer(value)),
    write: writeLiteral,
    read: (bytes, trail) => readLiteral(parse(decodeUtf8(bytes), acorn, trail), trail),
  };
}

function parse(source: string, acorn: Acorn, trail: Trail): Expression {
  let brackets = 0;
  const onToken = ({ type: { label } }: Token): void => {
    if (label === '(' || label === '[' || label === '{') trail.reach(++brackets / BRACKETS_PER_LEVEL);
    else if (label === ')' || label === ']' || label === '}') brackets--;
    trail.spend(VALUE_COST / TOKENS_PER_VALUE);
  };
  const expression = acorn.parseExpressionAt(source, 0, { ecmaVersion: 'latest', preserveParens: true, onToken });
  if (!['', ';'].includes(source.slice(expression.end).trim())) throw new Error('more input follows the value');
  return expression;
}
