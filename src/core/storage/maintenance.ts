import type { Driver, DriverSpace } from '../../drivers/driver.js';
import { XCacheError } from '../../errors.js';
import type { Backend } from '../backend/backend.js';
import type { Entry } from '../entry.js';
import { slotsOfGroup } from '../keys.js';
import type { Store } from './store.js';

/** The deadline of work that walks the whole backend. No request waits for it. */
const MAINTENANCE_LIMIT = 600_000;

/** What a driver can do beyond reading and writing. */
export interface Capabilities {
  readonly iterate: boolean;
  readonly prune: boolean;
  readonly optimize: boolean;
  readonly space: boolean;
}

export function capabilitiesOf({ keys, prune, optimize, space }: Driver): Capabilities {
  return {
    iterate: keys !== undefined,
    prune: prune !== undefined,
    optimize: optimize !== undefined,
    space: space !== undefined,
  };
}

/** The backend's own store, never the fallback's. */
export async function mainStore(backend: Backend): Promise<Store> {
  await backend.ready();
  if (backend.main.storesNothing) throw new XCacheError('UNSUPPORTED', `The ${backend.name} driver stores nothing.`);
  if (!backend.main.store) throw backend.unavailable();
  return backend.main.store;
}

export async function prune(backend: Backend): Promise<number> {
  return maintain(backend, 'prune expired entries', (driver) => driver.prune?.());
}

export async function optimize(backend: Backend): Promise<void> {
  return maintain(backend, 'optimize its storage', (driver) => driver.optimize?.());
}

export async function space(backend: Backend): Promise<DriverSpace> {
  return maintain(backend, 'report its space', (driver) => driver.space?.());
}

async function maintain<Result>(
  backend: Backend,
  task: string,
  work: (driver: Driver) => Promise<Result> | undefined,
): Promise<Result> {
  const { link } = await mainStore(backend);
  return link.call((driver) => work(driver) ?? Promise.reject(unsupported(backend, task)), MAINTENANCE_LIMIT);
}

/** Every valid entry of a group in the store in use, fresh or not. */
export async function* scanEntries(backend: Backend, group: string): AsyncGenerator<Entry> {
  const store = await backend.acquire();
  if (!store && backend.main.storesNothing) return;
  if (!store) throw backend.unavailable();
  const { link } = store;
  const batches = link.driver.keys?.(link.prefix + slotsOfGroup(group))[Symbol.asyncIterator]();
  if (!batches) throw unsupported(backend, 'list its entries');
  const seen = new Set<string>();
  try {
    for (;;) {
      const batch = await link.call(() => batches.next(), MAINTENANCE_LIMIT);
      if (batch.done) return;
      const anchors = new Set(
        batch.value.map((key) => key.slice(link.prefix.length)).filter((anchor) => !seen.has(anchor)),
      );
      for (const anchor of anchors) seen.add(anchor);
      for (const { entry } of await store.loadSlots([...anchors], [])) if (entry) yield entry;
    }
  } finally {
    if (!link.isBroken) await batches.return?.();
  }
}

function unsupported(backend: Backend, task: string): XCacheError {
  return new XCacheError('UNSUPPORTED', `The ${backend.name} driver cannot ${task}.`);
}
