import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { beforeAll } from 'vitest';
import { startServer } from '../support/servers/index.js';
import { clientOf } from '../support/site.js';

export const shipped = (name) => readFileSync(new URL(`../../config/${name}.dist`, import.meta.url), 'utf8');

/** Writes a shipped config into `dir`, with other ports and paths. */
function install(name, dir, replacements) {
  let config = shipped(name);
  for (const [text, local] of Object.entries(replacements)) {
    if (!config.includes(text)) throw new Error(`${name}.dist no longer holds ${text}`);
    config = config.replaceAll(text, local);
  }
  writeFileSync(join(dir, name), config);
  return join(dir, name);
}

function startVarnish(appPort) {
  return startServer((port, dir) => {
    const vcl = install('varnish.vcl', dir, { '"3000"': `"${appPort}"` });
    const places = ['-n', join(dir, 'work'), '-a', `127.0.0.1:${port}`, '-T', 'none', '-s', 'malloc,16m'];
    return { program: 'varnishd', args: ['-F', '-j', 'none', '-f', vcl, ...places], ready: /Child starts/ };
  });
}

function startNginx(appPort) {
  return startServer((port, dir) => {
    const config = install('nginx.conf', dir, {
      '127.0.0.1:3000': `127.0.0.1:${appPort}`,
      'listen 8080': `listen 127.0.0.1:${port}`,
      '/var/lib/nginx': dir,
      '/var/log/nginx': dir,
      '/run/': `${dir}/`,
    });
    // One process, so that killing it leaves no worker behind. It writes its pid once it listens.
    const args = ['-c', config, '-e', 'stderr', '-g', 'daemon off; master_process off;'];
    return { program: 'nginx', args, ready: () => existsSync(join(dir, 'nginx.pid')) };
  });
}

export const VARNISH = { name: 'varnishd', start: startVarnish, takesPurges: true };
export const NGINX = { name: 'nginx', start: startNginx, takesPurges: false };

/** One proxy for a describe block. Each test puts an app of its own behind it, and visits it under a new host name. */
export function useProxy({ start, takesPurges }) {
  let app;
  let tests = 0;
  const origin = http.createServer((req, res) => {
    proxy.forwarded++;
    app(req, res);
  });
  const proxy = {
    origin,
    takesPurges,
    forwarded: 0,
    send: (method, path, headers, body) =>
      clientOf(proxy.port).send(method, path, { host: proxy.host, ...headers }, body),
    get: (path, headers) => proxy.send('GET', path, headers),
    direct: (path, headers) => clientOf(origin.address().port).get(path, { host: proxy.host, ...headers }),
    serve(listener) {
      app = listener;
      Object.assign(proxy, { host: `test${++tests}.example`, forwarded: 0 });
    },
  };
  beforeAll(async () => {
    await once(origin.listen(0, '127.0.0.1'), 'listening');
    const server = await start(origin.address().port);
    Object.assign(proxy, { port: server.port, url: `http://127.0.0.1:${server.port}` });
    return async () => {
      await server.stop();
      origin.close();
    };
  });
  return proxy;
}
