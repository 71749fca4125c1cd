import { hash, randomUUID } from 'node:crypto';
import { XCacheError } from '../errors.js';
import type { Address, Tagged } from './entry.js';

// An anchor is a backend key without the namespace's prefix. Users' text enters one only hashed or escaped.

export const EVERYTHING = 't:all';
const GROUP_TOKENS = 't:group:';
const BARE = 'bare:';

/** 132 bits of SHA-256. JSON keeps the parts apart, and lone surrogates distinct. */
export function digest(...parts: readonly unknown[]): string {
  return hash('sha256', JSON.stringify(parts), 'base64url').slice(0, 22);
}

export function randomId(): string {
  return randomUUID().slice(-17);
}

export function escapeKeyPart(text: string): string {
  return text.replace(/[^\w.-]/g, (character) => `%${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function slotsOfGroup(group: string): string {
  return `e:${escapeKeyPart(group)}:`;
}

export function slotAnchor(address: Address): string {
  return slotsOfGroup(address.group) + digest(address.key);
}

/** A raw group's value. Its key is outside the namespace, where other programs find it and no token reaches it. */
export function bareAnchor(name: string): string {
  if (!name.startsWith('xcache:')) return BARE + name;
  throw new XCacheError('INVALID_ARGUMENT', 'In a raw group, names that start with "xcache:" belong to the cache.');
}

export function bareNameOf(anchor: string): string | undefined {
  return anchor.startsWith(BARE) ? anchor.slice(BARE.length) : undefined;
}

export function groupAnchor(group: string): string {
  return GROUP_TOKENS + escapeKeyPart(group);
}

export function nameAnchor(group: string, name: string): string {
  return `t:name:${digest(group, name)}`;
}

export function tagAnchor(tag: string): string {
  return `t:tag:${digest(tag)}`;
}

/** Purging it ends the claims that a store has left behind. No token lives there. */
export function holderAnchor(store: string): string {
  return `holder:${store}`;
}

/** Everything that a purge can name to reach this entry. */
export function tokenAnchors(subject: Tagged): string[] {
  const { group, name, tags } = subject;
  return [EVERYTHING, groupAnchor(group), nameAnchor(group, name), ...tags.map(tagAnchor)];
}

export function anchorsWholeGroups(anchor: string): boolean {
  return anchor === EVERYTHING || anchor.startsWith(GROUP_TOKENS);
}
