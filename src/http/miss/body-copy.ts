import { copyOf } from '../../util/bytes.js';
import { bytesOf, type Chunk } from '../node/tap.js';

/** What a Buffer object takes, which matters for a feed of tiny chunks. */
const CHUNK_OVERHEAD = 100;
const ROOM_FOR_ALL = 48 * 1024 * 1024;
/** Large responses leave the rest of the room to pages, so that a few slow downloads cannot stop all caching. */
const ROOM_FOR_LARGE = 32 * 1024 * 1024;
const LARGE = 1024 * 1024;

/** Counts the bytes that all of one cache's recordings hold, from their first byte until they are stored. */
export interface RecordingRoom {
  used: number;
}

export type Overflow = 'too-large' | 'no-room';

/** A copy of what the app writes. */
export class BodyCopy {
  readonly #limit: number;
  readonly #room: RecordingRoom;
  /** Undefined once the copy has been given up. */
  #chunks: Buffer[] | undefined = [];
  #size = 0;
  #charged = 0;
  #overflow: Overflow | undefined = undefined;

  constructor(limit: number, room: RecordingRoom) {
    this.#limit = limit;
    this.#room = room;
  }

  get isKept(): boolean {
    return this.#chunks !== undefined;
  }

  /** Claims room for the whole body. Otherwise many large responses would each get a part, and none would be stored. */
  reserve(size: number): Overflow | undefined {
    this.#overflow = size > this.#limit ? 'too-large' : this.#charge(size + CHUNK_OVERHEAD * Math.ceil(size / 16_384));
    return this.#overflow;
  }

  /** The chunk is kept even if it goes over the limit, so that a held response can still be sent. */
  add(chunk: Chunk): Overflow | undefined {
    if (!this.#chunks) return undefined;
    // The first chunk is usually the whole body. The memory tier would copy it again if it lay in Node's shared pool.
    const isOwnCopy = this.#chunks.length === 0 && typeof chunk.data !== 'string';
    const bytes = isOwnCopy ? copyOf(chunk.data) : bytesOf(chunk);
    this.#chunks.push(bytes);
    this.#size += bytes.length;
    this.#overflow ??=
      this.#size > this.#limit ? 'too-large' : this.#charge(this.#size + this.#chunks.length * CHUNK_OVERHEAD);
    return this.#overflow;
  }

  /** What has been written so far. */
  get bytes(): Buffer | undefined {
    const chunks = this.#chunks;
    return chunks && (chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));
  }

  /** Ends the copy, and gives what it held. Its room stays claimed until `release`. */
  take(): Buffer | undefined {
    const { bytes } = this;
    this.#chunks = undefined;
    return bytes;
  }

  release(): void {
    this.#chunks = undefined;
    this.#room.used -= this.#charged;
    this.#charged = 0;
  }

  #charge(cost: number): Overflow | undefined {
    const more = cost - this.#charged;
    if (more <= 0) return undefined;
    // There is always room for one response of the largest size that the config allows.
    const room = Math.max(ROOM_FOR_LARGE, 1.1 * this.#limit) + (cost > LARGE ? 0 : ROOM_FOR_ALL - ROOM_FOR_LARGE);
    if (this.#room.used + more > room) return 'no-room';
    this.#room.used += more;
    this.#charged = cost;
    return undefined;
  }
}
