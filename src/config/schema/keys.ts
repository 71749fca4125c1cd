import { settingFields } from './config.js';

export const PAGES = 'cache_pages';
export const RESERVED_NAMES = ['default', 'regexp', 'glob', 'options'];

export function isGroupKey(key: string): boolean {
  return key.startsWith('cache_') && !Object.hasOwn(settingFields, key);
}

export function isRulePath(path: readonly string[]): boolean {
  const [group = '', name] = path;
  if (name === undefined || name === 'options' || !isGroupKey(group)) return false;
  return path.length === (name === 'regexp' || name === 'glob' ? 3 : 2);
}
