// UTF-8 turns every lone surrogate into U+FFFD, which would make different keys equal.
const UNSAFE = /[\p{Surrogate}\uFFFD]/gu;
const ESCAPED = /\uFFFD([\da-f]{4})/g;

export function toWireKey(key: string): string {
  return key.replace(UNSAFE, (unit) => `\uFFFD${unit.charCodeAt(0).toString(16)}`);
}

export function fromWireKey(key: string): string {
  return key.replace(ESCAPED, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** What the wire form of every key with this prefix starts with. A prefix may end in the middle of a surrogate pair. */
export function toWirePrefix(prefix: string): string {
  return toWireKey(prefix.replace(/[\uD800-\uDBFF]$/, ''));
}
