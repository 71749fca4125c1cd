import { XCacheError } from './errors.js';

type Kind = 'function' | 'boolean' | 'string' | 'object' | 'any';

/** Refuses an option that is misspelt or of the wrong type, which plain JavaScript would pass over in silence. */
export function checkOptions(caller: string, options: unknown, kinds: Readonly<Record<string, Kind>>): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new XCacheError('INVALID_ARGUMENT', `${caller} takes an object with ${Object.keys(kinds).join(', ')}.`);
  }
  for (const [name, value] of Object.entries(options)) {
    const kind = Object.hasOwn(kinds, name) ? kinds[name] : undefined;
    if (!kind) {
      const known = Object.keys(kinds).join(', ');
      throw new XCacheError('INVALID_ARGUMENT', `${caller} has no option ${JSON.stringify(name)}. It takes ${known}.`);
    }
    if (value !== undefined && kind !== 'any' && (typeof value !== kind || value === null)) {
      throw new XCacheError(
        'INVALID_ARGUMENT',
        `The ${name} option of ${caller} must be ${kind === 'object' ? 'an' : 'a'} ${kind}.`,
      );
    }
  }
}
