import { hash } from 'node:crypto';
import { LOST_RACE, untilWon } from '../core/async/retry.js';
import { isBackendFailure } from '../core/backend/backend.js';
import { MAX_BARE_DELETES } from '../core/backend/outbox.js';
import type { Draft } from '../core/entry.js';
import { bareAnchor } from '../core/keys.js';
import type { UpdateVerdict } from '../core/storage/direct.js';
import type { Store } from '../core/storage/store.js';
import type { DriverValue } from '../drivers/driver.js';
import { XCacheError } from '../errors.js';
import { quote } from '../serializers/values/trail.js';
import type { Codec } from './codec.js';
import type { Plan } from './plan.js';
import type { Found, Put, Revise, Shelf, Spot } from './shelf.js';

export function rawLacks(group: string, what: string): XCacheError {
  return new XCacheError('UNSUPPORTED', `${group} has raw: true, and a raw group has no ${what}.`);
}

/** Bare bytes under the bare name, for other programs. They cannot see the fallback, so it is not used. */
export class RawShelf implements Shelf {
  readonly #codec: Codec;

  constructor(codec: Codec) {
    this.#codec = codec;
  }

  anchorOf(spot: Spot): string {
    return bareAnchor(spot.name);
  }

  async read(store: Store, spots: readonly Spot[]): Promise<(Found | undefined)[]> {
    if (store !== spots[0]?.plan.backend.main.store) return spots.map(() => undefined);
    const found = await store.link.get(spots.map((spot) => this.anchorOf(spot)));
    return spots.map((spot, index) => this.foundIn(found[index], spot));
  }

  async write({ backend }: Plan, puts: readonly Put[]): Promise<boolean[] | undefined> {
    const store = await backend.main.acquire();
    const stored = store && (await this.#put(store, puts));
    const unstored = puts.filter((_put, index) => !stored?.[index]);
    await this.remove(unstored.map(({ spot }) => spot));
    return stored;
  }

  async remove(spots: readonly Spot[]): Promise<void> {
    const backend = spots[0]?.plan.backend;
    if (!backend) return;
    const changes = spots.map((spot) => ({ kind: 'delete' as const, anchor: this.anchorOf(spot) }));
    // A full queue would lose deletes that it has accepted.
    const isDown = (await backend.main.acquire()) === undefined && !backend.main.storesNothing;
    if (isDown && backend.main.outbox.size + changes.length > MAX_BARE_DELETES) throw backend.unavailable();
    await backend.apply(changes);
  }

  update(store: Store, spot: Spot, revise: Revise): Promise<UpdateVerdict> {
    const anchor = this.anchorOf(spot);
    return untilWon(quote(spot.name), async () => {
      const [bytes] = await store.link.get([anchor]);
      const draft = revise(this.foundIn(bytes, spot));
      if (!draft) return 'unchanged';
      const next = rawValueOf(store, draft);
      if (!next) return 'too-large';
      return (await store.link.swap(anchor, bytes, next)) ? 'stored' : LOST_RACE;
    });
  }

  foundIn(body: Buffer | undefined, spot: Spot): Found | undefined {
    const view = body && this.#codec.tryDecode(spot, body, { serializer: spot.plan.options.serializer });
    return view && { view, body, token: hash('sha256', body, 'base64url'), entry: undefined };
  }

  async #put(store: Store, puts: readonly Put[]): Promise<boolean[] | undefined> {
    const items = puts.map(({ spot, draft }) => {
      const value = rawValueOf(store, draft);
      return value && { key: this.anchorOf(spot), ...value };
    });
    try {
      await store.link.set(items.filter((item) => item !== undefined));
      return items.map((item) => item !== undefined);
    } catch (error) {
      if (!isBackendFailure(error)) throw error;
      // The write may still land, after a later one. Only a new link is safe from that.
      store.link.break(error);
      return undefined;
    }
  }
}

/** Undefined when it is too large. */
export function rawValueOf({ link, options }: Store, { body, lifetime }: Draft): DriverValue | undefined {
  const limit = Math.min(options.maxEntry(), link.driver.maxValueSize ?? Number.POSITIVE_INFINITY);
  return body.length <= limit ? { bytes: body, ttl: lifetime.ttl } : undefined;
}
