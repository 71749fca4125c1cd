import { OutgoingMessage, ServerResponse, STATUS_CODES } from 'node:http';
import { ownBytes } from '../../util/bytes.js';
import type { FieldValue } from '../headers/fields.js';

export type Header = readonly [name: string, value: FieldValue];

/** A response's headers as Node keeps them: by lower-case name. */
type HeaderTable = Readonly<Record<string, Header>>;

type Internals = ServerResponse & {
  [table: symbol]: HeaderTable | null;
  readonly _header: string;
  _headerSent: boolean;
  /** Sets `_header` to `start`, followed by these headers, Date and Connection. */
  _storeHeader(start: string, headers: HeaderTable): void;
  _send(bytes: Buffer): void;
};

const NODES = ServerResponse.prototype as Internals;
const HEADER_TABLE = Object.getOwnPropertySymbols(new OutgoingMessage()).find(
  ({ description }) => description === 'kOutHeaders',
) as symbol;
/** Undefined if this runtime differs from Node, or if a tool has wrapped writeHead() for all responses. */
const NODES_WRITE_HEAD =
  HEADER_TABLE && Function.prototype.toString.call(NODES.writeHead).includes('_storeHeader')
    ? NODES.writeHead
    : undefined;

/** Whether only Node's own code would see the response leave. A `ReadyHead` would skip any other. */
export function takesReadyHead(res: ServerResponse): boolean {
  const { writeHead, end, _storeHeader } = res as Internals;
  return writeHead === NODES_WRITE_HEAD && end === NODES.end && _storeHeader === NODES._storeHeader;
}

/**
 * A head that many responses send. Node would check its headers, join them and turn them into bytes for each response,
 * which takes a fifth of a hit's time.
 */
export class ReadyHead {
  readonly #status: number;
  /** The status line and most headers. */
  readonly #start: string;
  readonly #leftToNode: HeaderTable;
  readonly #all: HeaderTable;
  /** The whole head of the last response, with the lines that Node has added. */
  #lastText = '';
  #lastBytes: Buffer | undefined = undefined;

  private constructor(status: number, start: string, leftToNode: HeaderTable, all: HeaderTable) {
    this.#status = status;
    this.#start = start;
    this.#leftToNode = leftToNode;
    this.#all = all;
  }

  /** `headers` are a stored page's, so none of them is about the connection or the body's length. */
  static of(status: number, headers: readonly Header[]): ReadyHead {
    const all = tableOf(headers);
    const unique = Object.values(all);
    const lines = unique.filter(isPlain).map(([name, value]) => `${name}: ${value}`);
    const start = [`HTTP/1.1 ${status} ${reasonPhraseOf(status)}`, ...lines, ''].join('\r\n');
    return new ReadyHead(status, start, tableOf(unique.filter((header) => !isPlain(header))), all);
  }

  /** Adds the headers that change from hit to hit. `cacheStatus` is not checked, so it must be our own text. */
  completed(length: number, age: number, cacheStatus: string | undefined): ReadyHead {
    const contentLength: Header = ['Content-Length', `${length}`];
    const all: Record<string, Header> = { ...this.#all, 'content-length': contentLength, age: ['Age', `${age}`] };
    let start = `${this.#start}Age: ${age}\r\n`;
    if (cacheStatus !== undefined) {
      all['cache-status'] = ['Cache-Status', cacheStatus];
      start += `Cache-Status: ${cacheStatus}\r\n`;
    }
    return new ReadyHead(this.#status, start, { ...this.#leftToNode, 'content-length': contentLength }, all);
  }

  /** Sends the whole response. These headers take the place of any that `res` has. */
  send(res: ServerResponse, body: readonly Buffer[]): void {
    const internals = res as Internals;
    res.statusCode = this.#status;
    res.statusMessage = reasonPhraseOf(this.#status);
    internals[HEADER_TABLE] = this.#leftToNode;
    internals._storeHeader(this.#start, this.#leftToNode);
    // Loggers read the headers back. The table can be shared, because Node refuses to change it from now on.
    internals[HEADER_TABLE] = this.#all;
    internals._headerSent = true;
    res.socket?.cork();
    internals._send(this.#bytesOf(internals._header));
    for (let index = 0; index < body.length - 1; index++) res.write(body[index]);
    res.end(body.at(-1));
  }

  /** The bytes are kept only when a text comes twice in a row, as it does for a page with several hits a second. */
  #bytesOf(text: string): Buffer {
    if (text === this.#lastText) {
      this.#lastBytes ??= ownBytes(Buffer.from(text, 'latin1'));
      return this.#lastBytes;
    }
    this.#lastText = text;
    this.#lastBytes = undefined;
    return Buffer.from(text, 'latin1');
  }
}

function reasonPhraseOf(status: number): string {
  return STATUS_CODES[status] ?? 'unknown';
}

function tableOf(headers: readonly Header[]): HeaderTable {
  return Object.fromEntries(headers.map((header) => [header[0].toLowerCase(), header]));
}

/** Whether Node would write the header as it stands. Node must see Date, or it would add its own. */
function isPlain([name, value]: Header): boolean {
  return typeof value === 'string' && /^[\t -~]*$/.test(value) && /^(?!date$)[\w-]+$/i.test(name);
}
