import type { PageRequest } from '../../http/policy/request.js';

/** One line of an access log. */
export interface Logged {
  readonly request: PageRequest;
  /** Unix milliseconds, in whole seconds. */
  readonly time: number;
  /** 0 when the client left before there was one. */
  readonly status: number;
  readonly bytes: number;
}

const QUOTED = String.raw`"([^"\\]*(?:\\.[^"\\]*)*)"`;
const AFTER_DATE = new RegExp(String.raw`\] ${QUOTED} (\d{3}|-) (\d+|-)(?: ${QUOTED} ${QUOTED})?(?!\S)`, 'y');
const REQUEST_LINE = /^([A-Z-]+) (\S+)(?: HTTP\/\d(?:\.\d)?)?$/;
/** Apache's vhost formats put the site before the client's address. A bare address there is X-Forwarded-For. */
const VIRTUAL_HOST = /^\s*(?![\d.]+ |- )([\w-]+(?:\.[\w-]+)*(?::\d+)?) [\da-f]*[:.][\da-f:.]+ \S+ \S+ \[/i;
const COMMON_DATE = /^(\d\d)\/([a-z]{3})\/(\d{4}):(\d\d:\d\d:\d\d)(?:\.\d+)? ([+-]\d{4})$/i;
/** nginx's $time_iso8601, and morgan's iso and web. */
const OTHER_DATE = /^\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-]\d\d:?\d\d)$|^\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT$/;
const LONG_LINE = 1024;

/** Reads the Common and Combined formats, with any fields after them. */
export class LineParser {
  #date = '';
  #time = Number.NaN;

  /** Text says why the line cannot be read. */
  parse(line: string): Logged | string {
    const dateEnd = line.indexOf('] "');
    const dateStart = line.lastIndexOf(' [', dateEnd);
    AFTER_DATE.lastIndex = dateEnd;
    const fields = dateStart > 0 ? AFTER_DATE.exec(line) : null;
    if (!fields) return 'not in the Common or Combined format';
    const time = this.#timeOf(line.slice(dateStart + 2, dateEnd));
    if (Number.isNaN(time)) return 'the date is not like 10/Oct/2025:13:55:36 +0000';
    const [, requestLine = '', status, bytes, referer, agent] = fields;
    const [, method, written] = REQUEST_LINE.exec(requestLine) ?? [];
    if (method === undefined || written === undefined) return 'it holds no HTTP request';
    // Different paths would become one.
    if (written.includes('\uFFFD')) return 'its URL is not UTF-8. Save the log as UTF-8';

    const user = line.slice(line.lastIndexOf(' ', dateStart - 1) + 1, dateStart);
    const headers = { authorization: user === '-' ? undefined : user, referer, 'user-agent': agent };
    const host = VIRTUAL_HOST.exec(line)?.[1]?.toLowerCase() ?? '';
    // The rankings keep parts of targets, and a slice would keep its whole line in memory.
    const target = unescaped(line.length > LONG_LINE ? Buffer.from(written).toString() : written);
    const request = { method, scheme: 'http', host, target, headers };
    return { request, time, status: Number(status) || 0, bytes: Number(bytes) || 0 };
  }

  #timeOf(date: string): number {
    if (date !== this.#date) {
      const readable = OTHER_DATE.test(date) ? date : COMMON_DATE.exec(date)?.slice(1).join(' ');
      this.#date = date;
      this.#time = Math.floor(Date.parse(readable ?? '') / 1000) * 1000;
    }
    return this.#time;
  }
}

/** nginx writes \x22 for a quote, and Apache and morgan \". */
function unescaped(text: string): string {
  if (!text.includes('\\')) return text;
  return text.replace(/\\(?:x([\da-f]{2})|(["\\]))/gi, (_escape, hex?: string, plain?: string) =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (plain as string),
  );
}
