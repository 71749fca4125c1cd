import { EVERYTHING, groupAnchor, nameAnchor, tagAnchor } from '../keys.js';
import type { Change } from './change.js';

/** Which entries a purge reaches. `pattern` is the source of a regular expression on names. */
export type Selection =
  | { readonly by: 'all' }
  | { readonly by: 'tags'; readonly tags: readonly string[]; readonly match: 'any' | 'all' }
  | { readonly by: 'group'; readonly group: string; readonly pattern?: string; readonly scope?: string | undefined }
  | { readonly by: 'name'; readonly group: string; readonly name: string; readonly scope?: string | undefined };

/** Conditions are stored with a token, which every lookup reads. */
const MAX_CONDITION_LENGTH = 8192;

/** A condition that is too long to store is left out, so the purge reaches more than it was asked to, never less. */
export function changesFor(selection: Selection, isSoft: boolean): Change[] {
  return exactChangesFor(selection, isSoft).map((change) =>
    change.only && JSON.stringify(change.only).length > MAX_CONDITION_LENGTH ? { ...change, only: undefined } : change,
  );
}

function exactChangesFor(selection: Selection, isSoft: boolean): Change[] {
  const kind = isSoft ? 'soft' : 'purge';
  switch (selection.by) {
    case 'all':
      return [{ kind, anchor: EVERYTHING }];
    case 'tags': {
      const [first, ...others] = new Set(selection.tags);
      if (first === undefined) return [];
      const needsAll = selection.match === 'all' && others.length > 0;
      if (needsAll) return [{ kind, anchor: tagAnchor(first), only: { tags: others } }];
      return [first, ...others].map((tag) => ({ kind, anchor: tagAnchor(tag) }));
    }
    case 'group': {
      const { group, pattern, scope } = selection;
      const isWhole = pattern === undefined && scope === undefined;
      return [{ kind, anchor: groupAnchor(group), only: isWhole ? undefined : { pattern, scope } }];
    }
    case 'name': {
      const { group, name, scope } = selection;
      return [{ kind, anchor: nameAnchor(group, name), only: scope === undefined ? undefined : { scope } }];
    }
  }
}

export function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}
