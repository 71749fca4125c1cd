import { XCacheError } from '../errors.js';
import type { DriverSettings, DriverValue } from './driver.js';

/** Pinned records go last only within this share of the space, or a flood of them would leave no room for entries. */
export const PINNED_SHARE = 0.5;

export function isExpected(actual: Buffer | undefined, expected: Buffer | undefined): boolean {
  return actual === undefined || expected === undefined ? actual === expected : actual.equals(expected);
}

export function refuseOversized(value: DriverValue | undefined, maxValueSize: number): void {
  if (value === undefined || value.bytes.length <= maxValueSize) return;
  const problem = `A value of ${value.bytes.length} bytes is over the driver's limit of ${maxValueSize}`;
  throw new XCacheError('ENTRY_TOO_LARGE', `${problem}. Raise max_size in cache_hosts`);
}

export function maxSizeOf(settings: DriverSettings, byDefault: number): number {
  const maxSize = settings.maxSize ?? byDefault;
  if (Number.isFinite(maxSize) && maxSize > 0) return maxSize;
  throw new XCacheError('CONFIG_INVALID', `max_size must be a positive number of bytes, not ${maxSize}`);
}

export function pathOf(settings: DriverSettings, driver: string): string {
  if (settings.path) return settings.path;
  throw new XCacheError('CONFIG_INVALID', `The ${driver} driver needs a path`);
}
