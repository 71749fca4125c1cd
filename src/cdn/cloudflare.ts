import type { CloudflareSettings } from '../config/settings.js';
import type { Provider } from './provider.js';
import { type ApiRequest, type ApiResponse, purgingBy, urlUnder } from './send.js';

const API = 'https://api.cloudflare.com/client/v4';

export function cloudflare({ zoneId, token, api = API }: CloudflareSettings): Provider {
  return {
    name: 'cloudflare',
    header: 'Cache-Tag',
    host: new URL(api).host,
    token,
    keysPerRequest: 100,
    purge: purgingBy({
      request: (tags: readonly string[], isSoft: boolean): ApiRequest => ({
        method: 'POST',
        url: urlUnder(api, `/zones/${encodeURIComponent(zoneId)}/${isSoft ? 'invalidate_cache' : 'purge_cache'}`),
        headers: { Authorization: `Bearer ${token}` },
        json: { tags },
      }),
      refusal({ status, json }: ApiResponse): string | undefined {
        if (status === 200 && json.success === true) return undefined;
        const errors: ({ message?: unknown } | null)[] = Array.isArray(json.errors) ? json.errors : [];
        return errors.flatMap((error) => (typeof error?.message === 'string' ? [error.message] : [])).join('; ');
      },
    }),
  };
}
