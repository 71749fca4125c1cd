import {
  type Answer,
  type BatchAnswer,
  FULL,
  type LogAnswer,
  type LogRequest,
  type Step,
} from '../../drivers/batch.js';
import type { DriverItem, DriverValue } from '../../drivers/driver.js';
import { type Log, readLog, updateLog } from '../../drivers/log.js';
import { LOST_RACE, untilWon } from '../async/retry.js';
import { SharedRun } from '../async/shared-run.js';
import { uniqueId } from '../keys.js';
import { decodeRecord, encodeRecord } from '../record.js';
import type { Link } from './link.js';

/** The whole log comes with every trip, so it is kept small. */
const LOG_LENGTH = 8192;
/** A writer that keeps losing the race for the log sets this key, and the others wait until it has had its turn. */
const TURN = 'journal:2:turn';
const LOSSES_BEFORE_ASKING = 2;
const LONGEST_TURN = 1000;

interface Append {
  readonly request: LogRequest;
  answer?: LogAnswer;
}

/** Plays a batch out with get, set, delete and swap, for a driver that has only those. Its log is one value. */
export class PlainBatching {
  readonly #link: Link;
  readonly #appends = new SharedRun(() => this.#appendWaiting());
  readonly #writes = new Map<string, Promise<unknown>>();
  readonly #waiting: Append[] = [];
  #bytes: Buffer | undefined;
  #log: Log | undefined;
  #turn: Buffer | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  async batch(steps: readonly Step[], request: LogRequest): Promise<BatchAnswer> {
    const reads = steps.flatMap(({ kind, key }) => (kind === 'get' || kind === 'add' ? [key] : []));
    const reading = this.#read(request, reads);
    const writing = this.#writeInOrder(steps.filter(({ kind }) => kind === 'set' || kind === 'delete'));
    let next = 0;
    const play = async (step: Step): Promise<Answer> => {
      if (step.kind === 'set' || step.kind === 'delete') return (await writing).has(step.key) ? FULL : true;
      if (step.kind === 'swap') return this.#swap(step.key, step.expected, step.value);
      const index = next++;
      const found = (await reading).values[index];
      return found ?? (step.kind === 'add' ? this.#add(step.key, step.value) : undefined);
    };
    const [{ log }, answers] = await Promise.all([reading, Promise.all(steps.map(play))]);
    if (log && !request.append && log.id !== request.discard) return { answers, log: answerTo(request, log) };
    const append: Append = { request };
    this.#waiting.push(append);
    await this.#appends.request();
    return { answers, log: append.answer };
  }

  async #read(
    { key, append }: LogRequest,
    others: readonly string[],
  ): Promise<{ log: Log | undefined; values: (Buffer | undefined)[] }> {
    const values = await this.#link.get(append ? [...others, key, TURN] : [...others, key]);
    if (append) this.#turn = values.pop();
    const bytes = values.pop();
    if (!bytes || !this.#bytes?.equals(bytes)) this.#log = decodeRecord<Log>(key, bytes)?.head;
    this.#bytes = bytes;
    return { log: this.#log, values };
  }

  /** Those who come while one swap is under way share the next. */
  async #appendWaiting(): Promise<void> {
    const waiting = this.#waiting.splice(0);
    const first = waiting.find(({ request }) => request.append) ?? waiting[0];
    if (!first) return;
    const ownTurn = Buffer.from(uniqueId());
    const began = performance.now();
    let losses = 0;
    await untilWon('the purge journal', async (isRetry) => {
      if (isRetry) await this.#read(first.request, []);
      if (this.#turn && !this.#turn.equals(ownTurn) && performance.now() - began < LONGEST_TURN) {
        return LOST_RACE;
      }
      if (await this.#append(first.request.key, waiting)) return undefined;
      if (++losses >= LOSSES_BEFORE_ASKING) await this.#swap(TURN, undefined, { bytes: ownTurn, ttl: LONGEST_TURN });
      return LOST_RACE;
    });
    if (losses >= LOSSES_BEFORE_ASKING) await this.#link.swap(TURN, ownTurn, undefined);
    this.#turn = undefined;
  }

  async #append(key: string, appends: readonly Append[]): Promise<boolean> {
    let log = this.#log;
    for (const append of appends) {
      log = updateLog(log, append.request, LOG_LENGTH);
      append.answer = answerTo(append.request, log);
    }
    const bytes = encodeRecord(key, log as Log);
    if (!(await this.#link.swap(key, this.#bytes, { bytes, ttl: Number.POSITIVE_INFINITY, pinned: true })))
      return false;
    [this.#log, this.#bytes] = [log, bytes];
    return true;
  }

  #add(key: string, value: DriverValue): Promise<Answer> {
    return untilWon('a lock', async () => {
      return (await this.#swap(key, undefined, value)) || ((await this.#link.get([key]))[0] ?? LOST_RACE);
    });
  }

  #swap(key: string, expected: Buffer | undefined, value: DriverValue | undefined): Promise<Answer> {
    return this.#link.swap(key, expected, value).catch((error: unknown) => this.#fullIfRefused(error));
  }

  /** The last set or delete of a key counts, after those of earlier batches. Gives the keys that were refused. */
  async #writeInOrder(steps: readonly Step[]): Promise<Set<string>> {
    if (steps.length === 0) return new Set();
    const latest = [...new Map(steps.map((step) => [step.key, step])).values()];
    const write = async (): Promise<Set<string>> => {
      const deletes = latest.filter(({ kind }) => kind === 'delete').map(({ key }) => key);
      const items = latest.flatMap((step) => (step.kind === 'set' ? { ...step.value, key: step.key } : []));
      return (await Promise.all([this.#setAll(items), deletes.length > 0 && this.#link.delete(deletes)]))[0];
    };
    const earlier = latest.flatMap(({ key }) => this.#writes.get(key) ?? []);
    const writing = earlier.length > 0 ? Promise.all(earlier).then(write) : write();
    for (const { key } of latest) this.#writes.set(key, writing);
    try {
      return await writing;
    } finally {
      for (const { key } of latest) if (this.#writes.get(key) === writing) this.#writes.delete(key);
    }
  }

  async #setAll(items: readonly DriverItem[]): Promise<Set<string>> {
    const refusal = items.length > 0 && (await this.#link.set(items).catch((error) => this.#fullIfRefused(error)));
    if (refusal !== FULL) return new Set();
    if (items.length === 1) return new Set(items.map(({ key }) => key));
    return new Set((await Promise.all(items.map((item) => this.#setAll([item])))).flatMap((keys) => [...keys]));
  }

  #fullIfRefused(error: unknown): typeof FULL {
    if (this.#link.isBroken) throw error;
    return FULL;
  }
}

/** The topics cost nothing here, and show a rollback that no new connection would. */
function answerTo(request: LogRequest, log: Log): LogAnswer {
  return readLog(log, log.last === request.after ? request : { ...request, wantsTopics: true });
}
