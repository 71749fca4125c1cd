import type { DriverValue } from '../../drivers/driver.js';
import { LOST_RACE, untilWon } from '../async/retry.js';
import { Turns } from '../async/turns.js';
import type { BackendClock } from '../backend/backend-clock.js';
import { type Link, type Swap, ttlUntil } from '../backend/link.js';
import { anchorsWholeGroups, randomId } from '../keys.js';
import { decodeRecord, encodeRecord, orForever } from '../storage/record.js';
import type { Found } from '../storage/slot.js';
import type { Announced } from './announcer.js';
import { type Change, type Dependent, identityOf, type Numbered, reaches } from './change.js';
import type { Journal } from './journal.js';

const MAX_BANS = 64;
const BANS_AT_ONCE = 16;
/** A token outlives its entries by this share of their life, so that most writes need not extend it. */
const SLACK = 0.25;

/**
 * What an entry depends on for one tag, its name, its group or the namespace. The entry copies the id, so a token
 * that was deleted or evicted can only mean invalid. A soft or narrowed purge leaves the id and adds a ban.
 */
interface Token {
  readonly id: string;
  readonly epoch: string;
  readonly expires: number | null;
  /** Stands in for the bans that no longer fit: entries from before this place are invalid. */
  readonly floor: number;
  readonly bans: readonly Numbered[];
}

export class Tokens {
  readonly #link: Link;
  readonly #clock: BackendClock;
  readonly #journal: Journal;
  readonly #turns = new Turns();

  constructor(link: Link, clock: BackendClock, journal: Journal) {
    this.#link = link;
    this.#clock = clock;
    this.#journal = journal;
  }

  /** The bans that reach an entry, or undefined when the token no longer vouches for it. */
  bansOn(subject: Dependent, anchor: string, id: string | undefined, bytes: Buffer | undefined): Change[] | undefined {
    const token = this.#decode(anchor, bytes);
    if (!token || token.id !== id || subject.seq < token.floor) return undefined;
    return token.bans.filter((ban) => reaches(ban, subject)).map((ban) => ban.change);
  }

  /** The ids of tokens, each created or extended so that it lasts until it is needed. `found` is what was last read there. */
  secure(neededUntil: ReadonlyMap<string, number>, found: Found): Promise<Map<string, string>> {
    const ids = new Map<string, string>();
    let anchors = [...neededUntil.keys()];
    return untilWon('a tag', async (isRetry) => {
      const held = isRetry ? await this.#link.get(anchors) : anchors.map((anchor) => found.get(anchor));
      const swaps = anchors.flatMap((anchor, index): Swap[] => {
        const token = this.#decode(anchor, held[index]);
        const next = this.#lasting(token, neededUntil.get(anchor) as number);
        ids.set(anchor, next.id);
        return next === token ? [] : [{ anchor, expected: held[index], next: this.#encode(anchor, next) }];
      });
      const isWon = await this.#link.swapAll(swaps);
      anchors = swaps.filter((_swap, index) => !isWon[index]).map(({ anchor }) => anchor);
      return anchors.length === 0 ? ids : LOST_RACE;
    });
  }

  async purge(purges: readonly Announced[]): Promise<void> {
    const isTotal = ({ change }: Numbered): boolean => change.kind === 'purge' && !change.only;
    const deleted = purges.filter(isTotal).map(({ change }) => change.anchor);
    if (deleted.length > 0) await this.#link.delete(deleted);
    const bans = purges.filter((purge) => !isTotal(purge));
    for (let start = 0; start < bans.length; start += BANS_AT_ONCE) {
      const batch = bans.slice(start, start + BANS_AT_ONCE);
      await Promise.all(batch.map((ban) => this.#turns.take(ban.change.anchor, () => this.#ban(ban))));
    }
  }

  #ban({ change, seq, epoch }: Announced): Promise<void> {
    const { anchor } = change;
    const identity = identityOf(change);
    return untilWon('a tag', async () => {
      const [bytes] = await this.#link.get([anchor]);
      const token = decodeRecord<Token>(anchor, bytes)?.head;
      if (token?.epoch !== epoch) return undefined;
      const bans = [
        ...token.bans.filter((old) => old.seq > seq || identityOf(old.change) !== identity),
        { change, seq },
      ];
      const floor = Math.max(token.floor, ...bans.splice(0, bans.length - MAX_BANS).map((old) => old.seq));
      const next = this.#encode(anchor, { ...token, floor, bans });
      return (await this.#link.swap(anchor, bytes, next)) ? undefined : LOST_RACE;
    });
  }

  #decode(anchor: string, bytes: Buffer | undefined): Token | undefined {
    const token = decodeRecord<Token>(anchor, bytes)?.head;
    return token?.epoch === this.#journal.epoch ? token : undefined;
  }

  #lasting(token: Token | undefined, gone: number): Token {
    if (token && orForever(token.expires) >= this.#clock.toStored(gone)) return token;
    const expires = this.#clock.toStored(gone + Math.max(gone - Date.now(), 0) * SLACK);
    return { id: randomId(), epoch: this.#journal.epoch, floor: 0, bans: [], ...token, expires };
  }

  #encode(anchor: string, token: Token): DriverValue {
    const ttl = ttlUntil(this.#clock.toLocal(orForever(token.expires)));
    return { bytes: encodeRecord(anchor, token), ttl, pinned: anchorsWholeGroups(anchor) };
  }
}
