import type { Provider } from './provider.js';
import { type ApiRequest, type ApiResponse, purgingBy } from './send.js';

/** Speaks to the VCL in config/varnish.vcl.dist. */
export function varnish(address: string): Provider {
  const url = new URL(address);
  return {
    name: 'varnish',
    header: 'xkey',
    host: url.host,
    keysPerRequest: Number.POSITIVE_INFINITY,
    // One header line may take http_req_hdr_len, 8 kB by default.
    charactersPerRequest: 8000,
    purge: purgingBy({
      request: (keys: readonly string[], isSoft: boolean): ApiRequest => ({
        method: 'PURGE',
        url,
        headers: { [isSoft ? 'xkey-softpurge' : 'xkey-purge']: keys.join(' ') },
      }),
      refusal({ status, headers }: ApiResponse): string | undefined {
        if (status === 403) return 'add this host to the acl "purgers" in the VCL';
        // A VCL that knows no PURGE hands it to the app, which may well answer 200.
        return status === 200 && headers['xkey-purged'] !== undefined
          ? undefined
          : 'the VCL must handle PURGE as config/varnish.vcl.dist does';
      },
    }),
  };
}
