import * as z from 'zod';
import { readGlob } from '../patterns/glob.js';
import { compileRegExp } from '../patterns/pcre.js';
import { BadValue, show } from '../problems.js';
import type { NamePattern } from '../visitors/cookie-names.js';
import { field, readGlobList, readHeaderName, readList, readText, textList } from './fields.js';

function readCookieName(name: string): string {
  if (/[;=\s\p{Cc}]/u.test(name)) throw new BadValue(`${show(name)} is not a cookie name. Give the name alone`);
  return name;
}

export const loggedCookie = field([z.string()], 'a regular expression for cookie names', (value): NamePattern => {
  const written = readText(value);
  return { written, regexp: compileRegExp(written, true) };
});

export const cookieGlobs = field([textList, z.string()], 'a list of globs for cookie names', (value): NamePattern[] =>
  readGlobList(value).map((written) => ({ written, regexp: readGlob(readCookieName(written), true) })),
);

export const keyedCookies = field([textList, z.string()], 'a list of cookie names', (value) =>
  readList(value).map((name) => {
    if (name.includes('*')) throw new BadValue(`${show(name)} has a wildcard. Name each cookie in full`);
    return readCookieName(name);
  }),
);

export const loginHeaders = field([textList, z.string()], 'a list of header names', (value) =>
  readList(value).map((name) => {
    if (name.includes('*')) throw new BadValue(`${show(name)} has a wildcard. Name each header in full`);
    if (/^cookie$/i.test(name)) throw new BadValue('to take any cookie for a login, write "cache_login_cookies": "*"');
    return readHeaderName(name);
  }),
);
