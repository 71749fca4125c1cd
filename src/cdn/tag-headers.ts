import type { CdnSettings } from '../config/settings.js';

type Fields = Readonly<Record<string, string | string[] | number | undefined>>;

/** The tag headers of a public page. Tags that the app has put there itself stay. */
export function cdnTagHeaders(tags: readonly string[], own: Fields, cdn: CdnSettings): [string, string][] {
  if (tags.length === 0) return [];
  return cdn.tagHeaders.map((name) => {
    const members = [own[name.toLowerCase()] ?? [], tags.map(encodeURIComponent)].flat();
    return [name, members.join(name === 'Cache-Tag' ? ',' : ' ')];
  });
}
