import type { TagHeader } from '../config/settings.js';
import type { ApiRequest, ApiResponse } from './send.js';

export interface CdnResult {
  readonly name: 'fastly' | 'cloudflare' | 'varnish';
  readonly ok: boolean;
  /** Why the CDN may still hold the pages. */
  readonly error?: string;
}

/** One address that takes purges. */
export interface Provider {
  readonly name: CdnResult['name'];
  readonly header: TagHeader;
  /** Safe to print. */
  readonly host: string;
  /** Must appear in no message. */
  readonly token?: string;
  readonly keysPerRequest: number;
  readonly charactersPerRequest?: number;
  request(keys: readonly string[], isSoft: boolean): ApiRequest;
  /** Undefined when the response confirms the purge. */
  refusal(response: ApiResponse): string | undefined;
}
