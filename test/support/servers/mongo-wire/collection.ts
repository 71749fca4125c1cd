import type { Document } from 'bson';
import { Query } from 'mingo';

export class CommandError extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

/** Documents with a string `_id`, which is all that the driver writes. */
export class Collection {
  readonly documents = new Map<string, Document>();
  readonly indexes: Document[] = [];

  find(filter: Document): Document[] {
    const { _id, ...rest } = filter;
    const ids: string[] | undefined = typeof _id === 'string' ? [_id] : _id?.$in;
    const candidates = ids
      ? [...new Set(ids)].flatMap((id) => this.documents.get(id) ?? [])
      : [...this.documents.values()];
    const query = new Query(ids ? rest : filter);
    return candidates.filter((document) => query.test(document));
  }

  replace(document: Document): void {
    for (const { key, name } of this.indexes.filter((index) => index.unique)) {
      // A unique index reads a missing field as null.
      const collides = (other: Document) =>
        other._id !== document._id && Object.keys(key).every((field) => other[field] === document[field]);
      if ([...this.documents.values()].some(collides)) throw duplicate(name);
    }
    this.documents.set(document._id, document);
  }

  insert(document: Document): void {
    if (this.documents.has(document._id)) throw duplicate('_id_');
    this.replace(document);
  }

  remove(filter: Document, limit: number): number {
    const found = this.find(filter).slice(0, limit || undefined);
    for (const { _id } of found) this.documents.delete(_id);
    return found.length;
  }

  sweep(now: number): void {
    for (const { key, expireAfterSeconds } of this.indexes.filter((index) => 'expireAfterSeconds' in index)) {
      this.remove({ [Object.keys(key).join()]: { $lte: new Date(now - expireAfterSeconds * 1000) } }, 0);
    }
  }
}

function duplicate(index: string): CommandError {
  return new CommandError(11_000, `E11000 duplicate key error index: ${index}`);
}
