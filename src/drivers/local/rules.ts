import { copyOf } from '../../util/bytes.js';
import { XCacheError } from '../../util/errors.js';
import type { Answer, Step } from '../batch.js';
import type { DriverSettings, DriverValue } from '../driver.js';

/**
 * Pinned records are evicted last only while they fit in this share of the space. Otherwise they could crowd out all
 * entries.
 */
export const PINNED_SHARE = 0.5;

/** How many characters of records a log keeps. */
export function logLengthFor(maxSize: number): number {
  return Math.min(64 * 1024, maxSize / 64);
}

/** Returns the value that a step writes. If a step has none and still takes effect, it removes the key. */
export function writtenBy(step: Step): DriverValue | undefined {
  return 'value' in step ? step.value : undefined;
}

/** Whether a step changes a key that holds `found`. */
export function takesEffect(step: Step, found: Buffer | undefined): boolean {
  if (step.kind === 'swap') return found && step.expected ? found.equals(step.expected) : found === step.expected;
  return step.kind === 'add' ? found === undefined : step.kind !== 'get';
}

/** The answer to a step that changed nothing. A value is copied, so that it shares no memory with the store. */
export function answerTo(step: Step, found: Buffer | undefined): Answer {
  return step.kind === 'swap' ? false : found && copyOf(found);
}

export function refuseOversized(steps: readonly Step[], maxValueSize: number): void {
  for (const step of steps) {
    const length = writtenBy(step)?.bytes.length ?? 0;
    if (length <= maxValueSize) continue;
    const problem = `A value of ${length} bytes is over the driver's limit of ${maxValueSize}`;
    throw new XCacheError('ENTRY_TOO_LARGE', `${problem}. Raise max_size in cache_hosts`);
  }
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
