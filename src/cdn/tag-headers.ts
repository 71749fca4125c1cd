import type { CdnSettings, Settings, TagHeader } from '../config/settings.js';
import { encodeTag, keysOfPage } from './keys.js';

type Fields = Readonly<Record<string, string | string[] | number | undefined>>;

interface Format {
  readonly provider: keyof CdnSettings;
  readonly separator: string;
  readonly between: RegExp;
  readonly maxLength: number;
}

const FORMATS: Readonly<Record<TagHeader, Format>> = {
  'Surrogate-Key': { provider: 'fastly', separator: ' ', between: /\s+/, maxLength: 16_384 },
  'Cache-Tag': { provider: 'cloudflare', separator: ',', between: /\s*,\s*/, maxLength: 16_000 },
  // Varnish fails the fetch when any one header line is longer than http_resp_hdr_len, 8 kB by default.
  xkey: { provider: 'varnish', separator: ' ', between: /\s+/, maxLength: 8000 },
};
/** Fastly drops a longer key, and every key after it. */
const LONGEST_KEY = 1024;

export interface TaggedPage {
  readonly name: string;
  readonly tags: readonly string[];
}

/** The tag headers of a public page, or undefined when they do not fit. Tags that the app has put there itself stay. */
export function cdnTagHeaders(page: TaggedPage, own: Fields, settings: Settings): [string, string][] | undefined {
  const { cdn, namespace } = settings;
  const maxLength = Math.min(...cdn.tagHeaders.map((header) => FORMATS[header].maxLength));
  const headers: [string, string][] = [];
  for (const header of cdn.tagHeaders) {
    const { provider, separator, between } = FORMATS[header];
    const ours = page.tags.map((tag) => encodeTag(tag, header));
    if (cdn[provider]) ours.push(...keysOfPage(page.name, namespace));
    if (ours.length === 0) continue;
    const theirs = [own[header.toLowerCase()] ?? []].flat().flatMap((line) => String(line).trim().split(between));
    const value = [...new Set([...theirs, ...ours])].filter((key) => key !== '').join(separator);
    if (value.length > maxLength || theirs.some((key) => key.length > LONGEST_KEY)) return undefined;
    headers.push([header, value]);
  }
  return headers;
}
