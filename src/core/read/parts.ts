import type { PendingWork } from '../async/pending-work.js';
import type { Backend } from '../backend/backend.js';
import type { Monitor } from '../events/monitor.js';
import type { Inheritance } from './inheritance.js';
import type { Uncacheable } from './uncacheable.js';

/** What all the reads of one cache share. */
export interface ReadParts {
  readonly inheritance: Inheritance;
  readonly pending: PendingWork;
  readonly monitor: Monitor;
  readonly uncacheable: Uncacheable;
  readonly lockTimeout: () => number;
  /** A computation may read entries of other backends, which must be no older than what its own has heard of. */
  readonly beforeComputing: (backend: Backend) => Promise<unknown> | undefined;
}
