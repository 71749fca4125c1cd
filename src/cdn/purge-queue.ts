import type { CdnSettings } from '../config/settings.js';
import { Delivery, type Parcel } from './delivery.js';
import type { Provider } from './provider.js';

const MAX_UNDER_WAY = 4;
const MAX_WAITING = 200;
const TIME_LIMIT = 30_000;

interface Batch extends Parcel {
  readonly keys: Set<string>;
  characters: number;
  readonly outcome: Promise<string | undefined>;
  readonly settle: (problem: string | undefined) => void;
}

/** The purges on their way to one provider. Those that wait share requests, which spares its rate limit. */
export class PurgeQueue {
  readonly provider: Provider;
  readonly #delivery: Delivery;
  readonly #waiting: Batch[] = [];
  #underWay = 0;

  constructor(provider: Provider, settings: CdnSettings) {
    this.provider = provider;
    this.#delivery = new Delivery(provider, settings);
  }

  /** Resolves to what went wrong, if anything. */
  async purge(keys: readonly string[], isSoft: boolean): Promise<string | undefined> {
    const batches = new Set(keys.map((key) => this.#enqueue(key, isSoft)));
    while (this.#underWay < MAX_UNDER_WAY && this.#waiting.length > 0) void this.#work();
    const problems = await Promise.all([...batches].map((batch) => batch?.outcome ?? 'too many purges are waiting'));
    return problems.find((problem) => problem !== undefined);
  }

  /** A request that has left is never joined: the CDN may have acted on it before this purge was made. */
  #enqueue(key: string, isSoft: boolean): Batch | undefined {
    const { keysPerRequest, charactersPerRequest = Number.POSITIVE_INFINITY } = this.provider;
    const last = this.#waiting.findLast((batch) => batch.isSoft === isSoft);
    if (last?.keys.has(key)) return last;
    const hasRoom = last && last.keys.size < keysPerRequest && last.characters + key.length <= charactersPerRequest;
    const batch = hasRoom ? last : this.#open(isSoft);
    if (batch) {
      batch.keys.add(key);
      batch.characters += key.length + 1;
    }
    return batch;
  }

  #open(isSoft: boolean): Batch | undefined {
    if (this.#waiting.length >= MAX_WAITING) return undefined;
    let settle: Batch['settle'] = () => {};
    const outcome = new Promise<string | undefined>((resolve) => {
      settle = resolve;
    });
    const deadline = performance.now() + TIME_LIMIT;
    const batch: Batch = { keys: new Set(), characters: 0, isSoft, deadline, outcome, settle };
    this.#waiting.push(batch);
    return batch;
  }

  async #work(): Promise<void> {
    this.#underWay++;
    for (let batch = this.#waiting.shift(); batch; batch = this.#waiting.shift()) {
      batch.settle(await this.#delivery.deliver(batch));
    }
    this.#underWay--;
  }
}
