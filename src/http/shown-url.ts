// URLs for the dashboard, logs and `inspect()`. A query's values may be secrets, so they are never shown.

const MAX_URL_LENGTH = 200;
const HIDDEN = '…';

export function shownUrl(target: string): string {
  // A request line may hold a whole URL, with a password.
  const bare = target[0] === '/' ? target : target.replace(/\/\/[^/?#]*@/, '//');
  const url = withoutValues(bare);
  return url.length > MAX_URL_LENGTH ? url.slice(0, MAX_URL_LENGTH) + HIDDEN : url;
}

/** Keeps the names of the parameters. One without "=" may be a token itself, and so may a fragment. */
function withoutValues(url: string): string {
  if (!url.includes('?') && !url.includes('#')) return url;
  const mark = url.search(/[?#]/);
  let shown = url.slice(0, mark + 1);
  for (let start = mark + 1; start <= url.length && shown.length <= MAX_URL_LENGTH; ) {
    const next = url.indexOf('&', start);
    const end = next < 0 ? url.length : next;
    const equals = url.indexOf('=', start);
    // "dG9rZW4=" is Base64, not a name.
    const hasName = equals > start && equals < end - 1 && url[equals + 1] !== '=';
    shown += (hasName ? url.slice(start, equals + 1) : '') + (next < 0 ? HIDDEN : `${HIDDEN}&`);
    start = end + 1;
  }
  return shown;
}

/** For a message that may quote URLs. */
export function withoutQueryValues(text: string): string {
  return text.replace(/\?(?:[^\s"\\]|\\.)+/g, withoutValues);
}
