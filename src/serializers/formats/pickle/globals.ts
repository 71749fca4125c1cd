import { quote, type Trail, VALUE_COST } from '../../values/trail.js';
import { Refusal } from '../drafts.js';

/** A name that a pickle imports. Nothing is ever looked up by it. */
export class Global extends Refusal {
  readonly name: string;

  constructor(module: unknown, member: unknown) {
    if (typeof module !== 'string' || typeof member !== 'string') throw new Error('the name of a global is not text');
    const name = `${module === '__builtin__' ? 'builtins' : module.slice(0, 100)}.${member.slice(0, 100)}`;
    super(`the Python type ${quote(name)} is not plain data`);
    this.name = name;
  }

  /** The older protocols spell sets and bytes as calls. Any other call stays a refusal. */
  call(parameters: unknown, trail: Trail): unknown {
    if (!Array.isArray(parameters)) return this;
    if (this.name === 'builtins.set' || this.name === 'builtins.frozenset') return makeSet(parameters, trail) ?? this;
    const makesBytes = ['builtins.bytes', 'builtins.bytearray', '_codecs.encode'].includes(this.name);
    return (makesBytes && makeBytes(parameters, trail)) || this;
  }
}

function makeSet([members = []]: readonly unknown[], trail: Trail): Set<unknown> | undefined {
  if (!Array.isArray(members)) return undefined;
  trail.spend(members.length * VALUE_COST);
  return new Set(members);
}

function makeBytes([content = Buffer.alloc(0), encoding]: readonly unknown[], trail: Trail): Buffer | undefined {
  if (Buffer.isBuffer(content) && encoding === undefined) return content.subarray();
  if (typeof content !== 'string' || (encoding !== 'latin1' && encoding !== 'latin-1')) return undefined;
  trail.spend(content.length);
  return Buffer.from(content, 'latin1');
}
