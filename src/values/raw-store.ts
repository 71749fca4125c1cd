import { hash } from 'node:crypto';
import { LOST_RACE, untilWon } from '../core/async/retry.js';
import { MAX_RAW_DELETIONS } from '../core/backend/outbox.js';
import type { UpdateVerdict } from '../core/direct/updates.js';
import type { WriteVerdict } from '../core/direct/writes.js';
import { type Draft, jittered } from '../core/entry.js';
import { rawKey } from '../core/keys.js';
import { withoutBackend } from '../core/link/link.js';
import type { Store } from '../core/storage/store.js';
import type { Step } from '../drivers/batch.js';
import type { DriverValue } from '../drivers/driver.js';
import { XCacheError } from '../errors.js';
import { quote } from '../serializers/values/trail.js';
import type { Codec } from './codec.js';
import type { Plan } from './plan.js';
import type { Found, Put, Revise, Spot, ValueStore } from './value-store.js';

export function rawLacks(group: string, what: string): XCacheError {
  return new XCacheError('UNSUPPORTED', `${group} has raw: true, and a raw group has no ${what}.`);
}

/** Bare bytes under the bare name, for other programs. They cannot see the fallback, so it is not used. */
export class RawStore implements ValueStore {
  readonly #codec: Codec;

  constructor(codec: Codec) {
    this.#codec = codec;
  }

  keyOf(spot: Spot): string {
    return rawKey(spot.name);
  }

  async read(store: Store, spots: readonly Spot[]): Promise<(Found | undefined)[]> {
    if (store !== spots[0]?.plan.backend.main.store) return spots.map(() => undefined);
    const found = await store.link.get(spots.map((spot) => this.keyOf(spot)));
    return spots.map((spot, index) => this.foundIn(found[index], spot));
  }

  async write({ backend }: Plan, puts: readonly Put[]): Promise<WriteVerdict[] | undefined> {
    const store = await backend.main.acquire();
    const stored = store && (await this.#put(store, puts));
    const unstored = puts.filter((_put, index) => stored?.[index] !== 'stored');
    await this.remove(unstored.map(({ spot }) => spot));
    return stored;
  }

  async remove(spots: readonly Spot[]): Promise<void> {
    const backend = spots[0]?.plan.backend;
    if (!backend) return;
    const changes = spots.map((spot) => ({ kind: 'delete' as const, key: this.keyOf(spot) }));
    // A full queue would lose deletes that it has accepted.
    const isDown = (await backend.main.acquire()) === undefined && !backend.main.storesNothing;
    if (isDown && backend.main.outbox.rawDeletions + changes.length > MAX_RAW_DELETIONS) throw backend.unavailable();
    await backend.apply(changes);
  }

  update(store: Store, spot: Spot, revise: Revise): Promise<UpdateVerdict> {
    const key = this.keyOf(spot);
    return untilWon(quote(spot.name), async () => {
      const [bytes] = await store.link.get([key]);
      const draft = revise(this.foundIn(bytes, spot));
      if (!draft) return 'unchanged';
      const next = rawValueOf(store, draft);
      if (!next) return 'too-large';
      return (await store.link.swap(key, bytes, next)) ? 'stored' : LOST_RACE;
    });
  }

  foundIn(body: Buffer | undefined, spot: Spot): Found | undefined {
    const view = body && this.#codec.tryDecode(spot, body, { serializer: spot.plan.options.serializer });
    return view && { view, body, token: hash('sha256', body, 'base64url'), entry: undefined };
  }

  async #put(store: Store, puts: readonly Put[]): Promise<WriteVerdict[] | undefined> {
    const values = puts.map(({ draft }) => rawValueOf(store, draft));
    const steps = puts.map(({ spot }, index): Step => {
      const value = values[index];
      return value ? { kind: 'set', key: this.keyOf(spot), value } : { kind: 'delete', key: this.keyOf(spot) };
    });
    const answers = await store.send(steps).catch(withoutBackend);
    return answers?.map((answer, index) => (!values[index] ? 'too-large' : store.isFull(answer) ? 'full' : 'stored'));
  }
}

/** Undefined when it is too large. */
export function rawValueOf({ link, options }: Store, { body, lifetime }: Draft): DriverValue | undefined {
  const limit = Math.min(options.maxEntry(), link.driver.maxValueSize ?? Number.POSITIVE_INFINITY);
  return body.length <= limit ? { bytes: body, ttl: jittered(lifetime), isRaw: true } : undefined;
}
