import { setTimeout as sleep } from 'node:timers/promises';
import type { Answer, Step } from '../../drivers/batch.js';
import { SharedRun } from '../async/shared-run.js';
import type { Purgeable } from '../entry.js';
import { decodeRecord, encodeRecord } from '../record.js';
import type { History } from './history.js';
import type { Checkpoint } from './purge-list.js';
import { isTopicOfPurges } from './targets.js';

/** A purge rewrites only its topic's recent checkpoint. At this size, that is moved into the old one. */
const MAX_RECENT = 48;
/** A checkpoint follows its purge by one trip, so a gap that it does not close may be closed in a moment. */
const PAUSES = [5, 20, 50];
const RELOAD_AFTER = 1000;
const MAX_ATTEMPTS = 8;

export type Send = (steps: readonly Step[]) => Promise<readonly Answer[]>;

interface Load {
  /** The topic's last record, and when it was first looked for. */
  readonly last: number;
  readonly since: number;
  readonly done: Promise<void>;
  endedAt?: number;
}

interface Stored {
  readonly key: string;
  readonly bytes: Buffer | undefined;
  readonly checkpoint: Checkpoint | undefined;
}

/**
 * The journal forgets its old records, so each topic's purges are also stored, for processes that start later or fall
 * behind. No promise rests on them: where they are missing, the gap stays, and entries older than it are misses.
 */
export class Checkpoints {
  readonly #history: History;
  readonly #send: Send;
  readonly #loads = new Map<string, Load>();
  readonly #saves = new Map<string, SharedRun>();
  /** What was read in the trip that announced a purge, and spares its save another. */
  readonly #readAhead = new Map<string, Answer>();

  constructor(history: History, send: Send) {
    this.#history = history;
    this.#send = send;
  }

  /** Closes, as far as it can, the gaps that may hide a purge of the subject. Undefined when there is none. */
  loadFor(subject: Purgeable): Promise<unknown> | undefined {
    const topics = this.#history.gapsFor(subject);
    return topics.length > 0 ? Promise.all(topics.map((topic) => this.#loadOnce(topic))) : undefined;
  }

  /** For a caller who would rather wait than miss: tries for as long as a gap is new. Says whether it has closed. */
  async awaitFor(subject: Purgeable): Promise<boolean> {
    const isNew = (topic: string): boolean => performance.now() - (this.#loads.get(topic)?.since ?? 0) < RELOAD_AFTER;
    for (let gaps = this.#history.gapsFor(subject); gaps.length > 0; gaps = this.#history.gapsFor(subject)) {
      if (!gaps.every(isNew)) return false;
      await sleep(PAUSES.at(-1));
      await Promise.all(gaps.map((topic) => this.#load(topic, [])));
    }
    return true;
  }

  /** Writes again what a process failed to store before it died, or the backend has evicted. */
  async repair(): Promise<void> {
    const topics = [...this.#history.topics.keys()].filter(isTopicOfPurges);
    if (topics.length > 0) await this.save(topics, await this.#send(this.stepsBeforeSaving(topics)));
  }

  stepsBeforeSaving(topics: readonly string[]): Step[] {
    return topics.map((topic) => ({ kind: 'get', key: recentKey(topic) }));
  }

  save(topics: readonly string[], answers: readonly Answer[]): Promise<unknown> {
    return Promise.all(
      topics.map((topic, index) => {
        const saves = this.#saves.get(topic) ?? new SharedRun(() => this.#save(topic));
        this.#saves.set(topic, saves);
        this.#readAhead.set(topic, answers[index]);
        return saves.request();
      }),
    );
  }

  #loadOnce(topic: string): Promise<void> {
    const last = this.#history.topics.get(topic) ?? 0;
    const known = this.#loads.get(topic);
    const isSame = known?.last === last;
    if (known && isSame && performance.now() - (known.endedAt ?? Number.POSITIVE_INFINITY) < RELOAD_AFTER) {
      return known.done;
    }
    const load = {
      last,
      since: isSame ? known.since : performance.now(),
      done: this.#load(topic, isSame ? [] : PAUSES),
    };
    this.#loads.set(topic, load);
    load.done.then(
      () => Object.assign(load, { endedAt: performance.now() }),
      () => this.#loads.delete(topic),
    );
    return load.done;
  }

  async #load(topic: string, pauses: readonly number[]): Promise<void> {
    const last = this.#history.topics.get(topic) ?? 0;
    const [recent, old] = await this.#read(topic, [recentKey(topic), oldKey(topic)]);
    const { after = 0, upTo = 0 } = recent?.checkpoint ?? {};
    const isBehind = upTo < last || after > (old?.checkpoint?.upTo ?? 0);
    if (!isBehind || pauses.length === 0) return;
    await sleep(pauses[0]);
    return this.#load(topic, pauses.slice(1));
  }

  async #save(topic: string): Promise<void> {
    const history = this.#history;
    const last = history.topics.get(topic) ?? 0;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const isRead = this.#readAhead.has(topic);
      const [answer] = isRead ? [this.#readAhead.get(topic)] : await this.#send(this.stepsBeforeSaving([topic]));
      this.#readAhead.delete(topic);
      const recent = this.#merge(topic, recentKey(topic), answer);
      const { after = 0, upTo = 0, gaps = [] } = recent.checkpoint ?? {};
      if (upTo > history.seq) continue;
      let next = history.checkpoint(topic, after);
      if (!next || (upTo >= last && String(gaps) === String(next.gaps))) return;
      if (next.marks.length + next.bans.length > MAX_RECENT) {
        const [old] = (await this.#read(topic, [oldKey(topic)])) as [Stored];
        const whole = history.checkpoint(topic, 0);
        if (!whole || (old.checkpoint?.upTo ?? 0) > whole.upTo || !(await this.#write(old, whole))) continue;
        next = history.checkpoint(topic, whole.upTo);
      }
      if (!next || (await this.#write(recent, next))) return;
    }
  }

  async #read(topic: string, keys: readonly string[]): Promise<Stored[]> {
    const answers = await this.#send(keys.map((key) => ({ kind: 'get', key })));
    return keys.map((key, index) => this.#merge(topic, key, answers[index]));
  }

  #merge(topic: string, key: string, answer: Answer): Stored {
    const bytes = answer as Buffer | undefined;
    const found = decodeRecord<Checkpoint>(key, bytes)?.head;
    const checkpoint = found?.epoch === this.#history.epoch ? found : undefined;
    if (checkpoint) this.#history.merge(topic, checkpoint);
    return { key, bytes, checkpoint };
  }

  /** False when somebody else came first. */
  async #write({ key, bytes }: Stored, checkpoint: Checkpoint): Promise<boolean> {
    const value = { bytes: encodeRecord(key, checkpoint), ttl: Number.POSITIVE_INFINITY, pinned: true };
    return (await this.#send([{ kind: 'swap', key, expected: bytes, value }]))[0] !== false;
  }
}

function recentKey(topic: string): string {
  return `purges:${topic}`;
}

function oldKey(topic: string): string {
  return `purges:${topic}:old`;
}
