import type { FastlySettings } from '../config/settings.js';
import type { Provider } from './provider.js';
import { type ApiRequest, type ApiResponse, purgingBy, urlUnder } from './send.js';

export function fastly({ serviceId, token, api = 'https://api.fastly.com' }: FastlySettings): Provider {
  return {
    name: 'fastly',
    header: 'Surrogate-Key',
    host: new URL(api).host,
    token,
    keysPerRequest: 256,
    purge: purgingBy({
      request: (keys: readonly string[], isSoft: boolean): ApiRequest => ({
        method: 'POST',
        url: urlUnder(api, `/service/${encodeURIComponent(serviceId)}/purge`),
        headers: { 'Fastly-Key': token, ...(isSoft && { 'Fastly-Soft-Purge': '1' }) },
        json: { surrogate_keys: keys },
      }),
      refusal({ status, json }: ApiResponse): string | undefined {
        if (status === 200 && Object.keys(json).length > 0) return undefined;
        return [json.msg, json.detail].filter((part) => typeof part === 'string').join(': ');
      },
    }),
  };
}
