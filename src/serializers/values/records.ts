export type Fields = Record<string, unknown>;

const RESERVED = '$xcache';
const ESCAPED = `${RESERVED}~`;

/** A record with this key is a marker: it stands for an instance of the class that the key's value names. */
export const CLASS_KEY = `${RESERVED}Class`;
/** Holds a marker's state when that is not a record of fields. */
export const VALUE_KEY = `${RESERVED}Value`;

/** Keeps the app's own keys from being read as a marker's. */
export function escapeKey(key: string): string {
  return key.startsWith(RESERVED) ? ESCAPED + key.slice(RESERVED.length) : key;
}

export function unescapeKey(key: string): string {
  return key.startsWith(ESCAPED) ? RESERVED + key.slice(ESCAPED.length) : key;
}

/** Also true of objects from another realm, such as a test runner's sandbox. */
export function isRecord(value: unknown): value is Fields {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** An object lists such keys first, in ascending order. */
export function isIndex(key: string): boolean {
  return String(Number(key) >>> 0) === key;
}

/** An array's named properties, if it has any. They are listed after its indexes. */
export function namedFieldsOf(array: readonly unknown[]): Fields | undefined {
  const keys = Object.keys(array);
  const first = keys.findLastIndex(isIndex) + 1;
  if (first === keys.length) return undefined;
  return Object.fromEntries(keys.slice(first).map((key) => [key, Reflect.get(array, key)]));
}

/** Sets a field of a plain object, even one called `__proto__`. */
export function setField(record: object, key: string, value: unknown): void {
  if (key in Object.prototype) defineField(record, key, value);
  else (record as Fields)[key] = value;
}

/** Sets a field of any object without running a setter. */
export function defineField(target: object, key: string, value: unknown, enumerable = true): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}
