import { type Fields, fieldText } from '../headers/fields.js';
import { fieldsOf, type HeaderEdit } from '../page.js';

// Texts that belong to one visitor, such as a nonce or a token. A page that holds one of them must not be shared.

/** A shorter run of letters and digits may stand in a page by chance. */
const TELLING_LENGTH = 8;
/** Long, without spaces, with a letter, and with a digit or mixed case. Paths and URLs do not count. */
const RANDOM_LOOKING = /^(?!\/|\w+:\/\/)(?=.*[a-zA-Z])(?=.*(?:\d|[a-z][A-Z]))[\w+/=.:|~-]{16,512}$/;
/** A punctuation mark, as it stands or as HTML, a URL or JSON escapes it, once or more. */
const PUNCTUATION = /&(?:amp;){0,3}#?\w{1,8};|%(?:25){0,3}[\da-f]{2}|\\(?:u[\da-f]{4}|x[\da-f]{2})|[^a-z\d]/gi;

export interface Secret {
  /** The reason that a page gets for holding it. */
  readonly reason: 'nonce' | 'set-cookie' | 'csrf-token';
  readonly text: string;
  /** The text lacks the value's punctuation, and so is searched for in the page without its own. */
  readonly isBare?: boolean;
}

/**
 * The nonces in the response's Content-Security-Policy. Those that are stored with the page's own headers are left out,
 * since they keep matching its body.
 */
export function noncesOf(own: Fields, edits: readonly HeaderEdit[]): Secret[] {
  if ((own['content-security-policy'] ?? own['content-security-policy-report-only']) === undefined) return [];
  const nonces = policiesOf(own).match(/(?<='nonce-)[^']+/gi);
  if (!nonces) return [];
  const stored = policiesOf(fieldsOf(edits));
  return nonces.filter((nonce) => !stored.includes(nonce)).flatMap((nonce) => secretsIn(nonce, 'nonce'));
}

export function hasOwnNonce(edits: readonly HeaderEdit[]): boolean {
  return edits.some(([, name, value]) => /^content-security-policy/i.test(name) && /'nonce-/i.test(String(value)));
}

function policiesOf(headers: Fields): string {
  const enforced = fieldText(headers['content-security-policy']) ?? '';
  return `${enforced} ${fieldText(headers['content-security-policy-report-only']) ?? ''}`;
}

/**
 * The texts to search a page for: the value, and each long run of letters and digits in it. A template may escape the
 * punctuation, or print only the part before a signature. A random value can lack a long run, and then all its runs are
 * searched for together.
 */
export function secretsIn(value: string, reason: Secret['reason']): Secret[] {
  if (value === '') return [];
  const runs = value.split(/[^a-z\d]+/i);
  const long = runs.filter((run) => run.length >= TELLING_LENGTH);
  const secrets: Secret[] = [...new Set([value, ...long])].map((text) => ({ reason, text }));
  const bare = runs.join('');
  if (long.length === 0 && bare.length >= TELLING_LENGTH) secrets.push({ reason, text: bare, isBare: true });
  return secrets;
}

export function looksLikeToken(text: string): boolean {
  return text.length <= 512 && RANDOM_LOOKING.test(text);
}

/** The first of the secrets that one of the texts holds. */
export function leakIn(texts: readonly (string | Buffer)[], secrets: readonly Secret[]): Secret | undefined {
  const hasBare = secrets.some(({ isBare }) => isBare);
  const bare = hasBare ? texts.map((text) => text.toString().replace(PUNCTUATION, '')) : [];
  return secrets.find(({ text, isBare }) => (isBare ? bare : texts).some((searched) => searched.includes(text)));
}
