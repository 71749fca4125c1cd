import { setTimeout as sleep } from 'node:timers/promises';
import type { CdnSettings } from '../config/settings.js';
import { messageOf } from '../errors.js';
import type { Provider } from './provider.js';
import { send } from './send.js';

const DEFAULT_TIMEOUT = 5000;
const DEFAULT_RETRIES = 3;
const FIRST_BACKOFF = 250;
/** One absurd Retry-After must not stop all purging. */
const LONGEST_PAUSE = 300_000;
const LONGEST_MESSAGE = 300;

export interface Parcel {
  readonly keys: ReadonlySet<string>;
  readonly isSoft: boolean;
  /** No attempt starts later, on the clock of `performance.now()`. */
  readonly deadline: number;
}

interface Failure {
  readonly reason: string;
  readonly mayPass: boolean;
}

/** Gets one request through to a provider, trying again where that can help. */
export class Delivery {
  readonly #provider: Provider;
  readonly #timeout: number;
  readonly #retries: number;
  /** A Retry-After holds back every request to the provider, not only the one that got it. */
  #pausedUntil = 0;

  constructor(provider: Provider, { timeout = DEFAULT_TIMEOUT, retries = DEFAULT_RETRIES }: CdnSettings) {
    this.#provider = provider;
    this.#timeout = timeout;
    this.#retries = retries;
  }

  get #pause(): number {
    return Math.max(this.#pausedUntil - performance.now(), 0);
  }

  /** Resolves to what went wrong, if anything. */
  async deliver(parcel: Parcel): Promise<string | undefined> {
    let reason = 'the purge was not sent in time';
    for (let attempt = 0; attempt <= this.#retries; attempt++) {
      const backoff = attempt === 0 ? 0 : FIRST_BACKOFF * 2 ** (attempt - 1) * (1 - Math.random() / 2);
      if (!(await this.#wait(backoff, parcel.deadline))) break;
      const failure = await this.#attempt(parcel);
      if (!failure) return undefined;
      reason = this.#printable(failure.reason);
      if (!failure.mayPass) return reason;
    }
    return this.#pause > 0 ? `${reason}; it asks to be left alone for ${Math.ceil(this.#pause / 1000)} s` : reason;
  }

  /** False, and at once, when the wait would end after the deadline. */
  async #wait(backoff: number, deadline: number): Promise<boolean> {
    for (let wait = Math.max(backoff, this.#pause); performance.now() + wait <= deadline; wait = this.#pause) {
      if (wait === 0) return true;
      await sleep(Math.ceil(wait));
    }
    return false;
  }

  async #attempt({ keys, isSoft }: Parcel): Promise<Failure | undefined> {
    try {
      const response = await send(this.#provider.request([...keys], isSoft), this.#timeout);
      const refusal = this.#provider.refusal(response);
      if (refusal === undefined) return undefined;
      const { status, headers } = response;
      const mayPass = status === 408 || status === 429 || status >= 500;
      if (mayPass) this.#pauseFor(headers['retry-after']);
      return { reason: `status ${status}: ${refusal || 'the purge was not confirmed'}`, mayPass };
    } catch (error) {
      return { reason: messageOf(error), mayPass: true };
    }
  }

  /** Seconds, or a date (RFC 9110 section 10.2.3). */
  #pauseFor(retryAfter: string = ''): void {
    const asked = /^\d+(?:\.\d+)?$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now();
    if (asked > this.#pause) this.#pausedUntil = performance.now() + Math.min(asked, LONGEST_PAUSE);
  }

  /** An API may quote the token that it refuses. */
  #printable(reason: string): string {
    const { token } = this.#provider;
    return (token ? reason.replaceAll(token, '***') : reason).replace(/\p{Cc}+/gu, ' ').slice(0, LONGEST_MESSAGE);
  }
}
