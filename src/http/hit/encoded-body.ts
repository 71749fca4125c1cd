import type { Backend } from '../../core/backend/backend.js';
import type { Core } from '../../core/core.js';
import type { Draft } from '../../core/entry.js';
import type { Policy } from '../../core/read/freshness.js';
import { ownBytes } from '../../util/bytes.js';
import { PAGES } from '../request/target.js';
import { type Encoding, transcode } from './encodings.js';
import type { StoredPage } from './stored-page.js';

const WHILE_STORED: Policy = {
  ttl: Number.POSITIVE_INFINITY,
  staleWhileRevalidate: 0,
  staleIfError: 0,
  refreshAhead: 0,
  originTimeout: Number.POSITIVE_INFINITY,
  originPause: 0,
};

/**
 * A page's body in another encoding. It is kept with the page in memory, so it costs no lookup and is never out of
 * date.
 */
export async function encodedBody(
  core: Core,
  stored: StoredPage,
  encoding: Encoding,
  backend: Backend,
): Promise<Buffer | undefined> {
  const { memory, reader, config } = core;
  const { entry } = stored;
  const make = (): Promise<Buffer> => transcode(entry.body, stored.encoding, encoding, config.settings.maxEntry);
  if (memory.get(entry.key) === entry) {
    const body = ownBytes(await make());
    stored.representation(encoding).body = body;
    memory.attach(entry, stored, stored.bytes);
    return body;
  }
  // Memory does not hold the page, and each hit would compress it again, so the backend keeps the result.
  let made: Buffer | undefined;
  const compute = async (): Promise<Draft> => {
    made = await make();
    const ttl = Math.max(entry.gone - Date.now(), 1);
    return { body: made, meta: null, tags: [], lifetime: { ttl, staleWhileRevalidate: 0, staleIfError: 0 } };
  };
  const address = { group: PAGES, name: entry.name, key: `${encoding} of ${entry.id}`, tags: [] };
  const result = await reader.read({ ...address, backend, policy: WHILE_STORED, compute, sharesFailure: true });
  return made ?? result.entry?.body;
}
