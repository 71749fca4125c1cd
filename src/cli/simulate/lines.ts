import { type Chunks, peek } from '../input.js';

/** Servers refuse a request line or a header of over 8 kB, and a log line holds three. */
export const LONGEST_LINE = 32_768;
const [LF, CR] = [10, 13];

/** In batches. A longer line than `LONGEST_LINE` comes cut to that length. */
export async function* readLines(source: Chunks): AsyncGenerator<string[]> {
  let rest: Buffer = Buffer.alloc(0);
  let separator: number | undefined;
  for await (const chunk of asUtf8(source)) {
    const bytes = Buffer.concat([rest, chunk]);
    separator ??= bytes.includes(LF) ? LF : bytes.subarray(0, -1).includes(CR) ? CR : undefined;
    const lines: string[] = [];
    let start = 0;
    for (let end = bytes.indexOf(separator ?? LF); end >= 0; end = bytes.indexOf(separator ?? LF, start)) {
      // Each on its own: a slice of a decoded chunk would keep the whole chunk in memory.
      lines.push(bytes.toString('utf8', start, Math.min(end, start + LONGEST_LINE)));
      start = end + 1;
    }
    rest = bytes.subarray(start, start + LONGEST_LINE);
    yield lines;
  }
  if (rest.length > 0) yield [rest.toString()];
}

/** PowerShell writes a redirected log as UTF-16. */
async function* asUtf8(source: Chunks): AsyncGenerator<Buffer> {
  const { head, chunks } = await peek(source);
  const encoding = utf16Of(head);
  if (!encoding) return yield* chunks;
  const decoder = new TextDecoder(encoding);
  for await (const chunk of chunks) yield Buffer.from(decoder.decode(chunk, { stream: true }));
}

/** Both bytes zero is no UTF-16: it is the hole that a rotation by truncating leaves. */
function utf16Of([first, second]: Buffer): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second) ? 'utf-16be' : undefined;
}
