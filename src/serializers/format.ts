import type { Trail } from './values/trail.js';

/**
 * One way of turning data into bytes. Classes, limits and paths are handled around it: `write` gets checked data made
 * only of what the format declares here, and either method may throw a bare Error.
 */
export interface Format {
  readonly name: string;
  /** What happens to an object that appears twice. Only `copied` refuses a cycle; only `kept` counts its size once. */
  readonly references: 'kept' | 'copied' | 'unknown';
  /** `kept` passes Map and Set on. Otherwise a Set becomes an array, and a Map an `ordered` Map or a `plain` object. */
  readonly collections: 'kept' | 'ordered' | 'plain';
  readonly maxDepth?: number;
  /** Keeps an array's named properties, such as `rows.total`. */
  readonly arrayFields?: boolean;
  /** Refuse a type that the format does not hold, instead of writing a marker for it. */
  readonly plainDataOnly?: boolean;
  /** Whether the format has a form of its own for a number, a BigInt, undefined or a childless built-in object. */
  holds(value: unknown): boolean;
  /** Throws for a string that the format would change. */
  checkText?(text: string, isKey: boolean): void;
  /** Swaps a value that the format holds for the one that its library needs. */
  adapt?(value: unknown): unknown;
  /** Gives what to write in place of a reference to an enclosing object. */
  readonly onCycle?: ((value: object, path: string) => unknown) | undefined;
  write(data: unknown, trail: Trail): Buffer;
  read(bytes: Buffer, trail: Trail): unknown;
}
