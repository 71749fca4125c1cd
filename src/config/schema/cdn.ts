import { BadValue } from '../problems.js';
import type { CdnSettings } from '../settings.js';
import { expecting, type Field, field, readChoice, readList, section, text, textList, z } from './fields.js';

const TAG_HEADERS = ['Surrogate-Key', 'Cache-Tag', 'xkey'] as const;

function readUrl(written: string): string {
  const url = written.trim();
  if (/^https?:\/\//i.test(url) && URL.canParse(url)) return url;
  throw new BadValue('expected a URL that starts with http:// or https://');
}

function readUrls(value: string | string[]): string[] {
  const urls = readList(value).map(readUrl);
  if (urls.length === 0) throw new BadValue('this is empty');
  return urls;
}

/** A later layer turns a provider off with false. */
function provider<Output>(schema: Field<Output>, description: string): Field<Output | undefined> {
  const off = z.literal(false).transform(() => undefined);
  return z.union([off, schema], expecting('an object, or false')).optional().describe(description);
}

const api = field([z.string()], 'a URL', readUrl).optional().describe("Another address for the provider's API.");
const token = text.describe('An API token that may purge. Best read from the environment.');

const fastly = section({ service_id: text.describe('The Fastly service.'), token, api }, 'an object').transform(
  ({ service_id, ...rest }) => ({ serviceId: service_id, ...rest }),
);
const cloudflare = section({ zone_id: text.describe('The Cloudflare zone.'), token, api }, 'an object').transform(
  ({ zone_id, ...rest }) => ({ zoneId: zone_id, ...rest }),
);
const varnish = section(
  { url: field([z.string(), textList], 'a URL or a list of URLs', readUrls).describe('Each Varnish server.') },
  'an object',
).transform(({ url }) => ({ urls: url }));

const tagHeaders = field([z.enum(TAG_HEADERS), z.string(), textList], 'a header name or a list of them', (value) => [
  ...new Set(readList(value).map((name) => readChoice(name, TAG_HEADERS, 'a tag header'))),
]);

export const cdnSchema: Field<CdnSettings> = section(
  {
    tag_header: tagHeaders
      .optional()
      .describe("The headers that carry a page's tags: Surrogate-Key, Cache-Tag or xkey."),
    fastly: provider(fastly, 'Forward purges to Fastly.'),
    cloudflare: provider(cloudflare, 'Forward purges to Cloudflare.'),
    varnish: provider(varnish, 'Forward purges to Varnish.'),
  },
  'an object',
).transform(({ tag_header = [], ...providers }) => ({ tagHeaders: tag_header, ...providers }));
