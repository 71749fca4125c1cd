import { copyOf } from '../../util/bytes.js';
import type { LogAnswer, LogRequest } from '../batch.js';
import { parseJson, parseLog } from '../local/log-json.js';
import { type Log, readLog, updateLog } from '../log.js';
import { type Files, LOST_RACE } from './files.js';
import type { FilePlace } from './layout.js';
import { type Contents, type EncodedRecord, encodeRecord, type FileRecord } from './record.js';
import type { RecordFile } from './record-file.js';

const MOST_REMEMBERED = 64;
/** A file is written afresh once it is this many times the length that a log keeps. */
const GROWTH = 4;

type Addition = NonNullable<LogRequest['append']>;

interface GrowingLog extends Log {
  last: number;
  readonly records: string[];
  readonly topics: Record<string, number>;
}

/**
 * A log, as far as this process has read its file. We keep the head of the last record that we read, to see whether the
 * file has been replaced since.
 */
interface LogPosition {
  readonly place: FilePlace;
  log: GrowingLog | undefined;
  lastRecord: { offset: number; head: Buffer } | undefined;
}

/**
 * Keeps logs in files. A log's file begins with the whole log as JSON, and each addition is appended to it as a record.
 * A visit reads only the records that are new.
 */
export class Logs {
  readonly #store: Files;
  readonly #maxLength: number;
  readonly #readings = new Map<string, LogPosition>();

  constructor(store: Files, maxLength: number) {
    this.#store = store;
    this.#maxLength = maxLength;
  }

  visit(request: LogRequest): LogAnswer {
    const store = this.#store;
    const reading = this.#readingOf(request.key);
    const { path, shard } = reading.place;
    const read = (file: RecordFile): Log | undefined => {
      this.#catchUp(file, reading, request.key);
      return reading.log?.id === request.discard ? undefined : reading.log;
    };
    const change = (file: RecordFile): Log | typeof LOST_RACE => this.#change(file, reading, request);
    const log = store.untilDone(
      shard,
      () =>
        (request.append ? undefined : store.open(path, 'read', read)) ?? (store.open(path, 'create', change) as Log),
    );
    return readLog(log, request);
  }

  #change(file: RecordFile, reading: LogPosition, request: LogRequest): Log | typeof LOST_RACE {
    const { key, append, discard } = request;
    const { state, length } = this.#catchUp(file, reading, key);
    const found = reading.log?.id === discard ? undefined : reading.log;
    if (found && !append) return found;
    if (state === 'open' && found && append && length < this.#maxLength * GROWTH) {
      const record = recordOf(key, [append.record, ...append.topics], length);
      if (!this.#store.append(reading.place, file, record)) return LOST_RACE;
      reading.lastRecord = { offset: length, head: record.parts[0] };
      return add(found, append);
    }
    if (state !== 'sealed') file.seal();
    this.#catchUp(file, reading, key);
    const log = updateLog(reading.log, request, this.#maxLength);
    return this.#store.replace(reading.place, recordOf(key, log, 0), () => file.leave()) ? log : LOST_RACE;
  }

  #catchUp(file: RecordFile, reading: LogPosition, key: string): Contents {
    const known = reading.lastRecord;
    let contents = file.read(known?.offset);
    const isSameFile = known !== undefined && contents.records[0]?.head.equals(known.head) === true;
    if (!isSameFile) {
      if (known) contents = file.read();
      reading.log = contents.key === key ? (parseLog(contents.records[0]?.bytes) as GrowingLog | undefined) : undefined;
    }
    for (const record of contents.records.slice(1)) {
      const addition = parseAddition(record);
      if (reading.log && addition) add(reading.log, addition);
      else reading.log = undefined;
    }
    const last = contents.records.at(-1);
    if (!isSameFile || contents.records.length > 1) {
      reading.lastRecord = reading.log && last && { offset: last.offset, head: copyOf(last.head) };
    }
    // The first read does not count as a use of the log, because a cache that starts and stays idle must not change a
    // file.
    if (known && reading.log && this.#store.uses.note(reading.place.path)) file.touch(Number.POSITIVE_INFINITY);
    return contents;
  }

  #readingOf(key: string): LogPosition {
    let reading = this.#readings.get(key);
    if (!reading) {
      if (this.#readings.size >= MOST_REMEMBERED) this.#readings.clear();
      reading = { place: this.#store.layout.placeOf(key), log: undefined, lastRecord: undefined };
      this.#readings.set(key, reading);
    }
    return reading;
  }
}

function add(log: GrowingLog, { record, topics }: Addition): Log {
  log.last++;
  log.records.push(record);
  for (const topic of topics) log.topics[topic] = log.last;
  return log;
}

function recordOf(key: string, content: Log | string[], offset: number): EncodedRecord {
  const bytes = Buffer.from(JSON.stringify(content));
  return encodeRecord(key, { bytes, expires: Number.POSITIVE_INFINITY, pinned: true }, offset);
}

function parseAddition({ bytes }: FileRecord): Addition | undefined {
  const fields = parseJson(bytes);
  return Array.isArray(fields) ? { record: String(fields[0]), topics: fields.slice(1) } : undefined;
}
