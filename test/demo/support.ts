import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { createShop } from '../../demo/app.js';
import { withInspector } from '../../demo/inspector.js';
import { tempFolder } from '../support/cache.js';
import { serve } from '../support/site.js';

/** The shop as demo/server.ts serves it, on a copy of its config that a test may edit. */
export async function openShop() {
  const file = join(tempFolder(), 'xcacheconf.json');
  copyFileSync(join(import.meta.dirname, '../../demo/xcacheconf.json'), file);
  const { app, cache } = createShop({ config: file, defaults: { cache_timeout: 10 }, logger: false });
  onTestFinished(() => cache.close());
  const client = await serve(withInspector(cache, cache.listener(app)));
  const submit = (path, fields, headers) =>
    client.post(path, String(new URLSearchParams(fields)), {
      'content-type': 'application/x-www-form-urlencoded',
      ...headers,
    });
  const logIn = async (name) => {
    const { headers } = await submit('/login', { name, password: 'oolong' });
    return { cookie: headers['set-cookie'][0].split(';')[0] };
  };
  return { ...client, cache, file, submit, logIn, url: `http://127.0.0.1:${client.port}` };
}
