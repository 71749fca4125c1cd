import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startServer } from '../support/servers/index.js';

/** Writes a shipped config into `dir`, with other ports and paths. */
function install(name, dir, replacements) {
  let config = readFileSync(new URL(`../../config/${name}.dist`, import.meta.url), 'utf8');
  for (const [shipped, local] of Object.entries(replacements)) {
    if (!config.includes(shipped)) throw new Error(`${name}.dist no longer holds ${shipped}`);
    config = config.replaceAll(shipped, local);
  }
  writeFileSync(join(dir, name), config);
  return join(dir, name);
}

export function startVarnish(appPort) {
  return startServer((port, dir) => {
    const vcl = install('varnish.vcl', dir, { '"3000"': `"${appPort}"` });
    const places = ['-n', join(dir, 'work'), '-a', `127.0.0.1:${port}`, '-T', 'none', '-s', 'malloc,16m'];
    return { program: 'varnishd', args: ['-F', '-j', 'none', '-f', vcl, ...places], ready: /Child starts/ };
  });
}

export function startNginx(appPort) {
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
