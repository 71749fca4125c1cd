export interface CdnResult {
  readonly name: 'fastly' | 'cloudflare' | 'varnish';
  readonly ok: boolean;
  /** Why the CDN may still hold the pages. */
  readonly error?: string;
}
