import { spawnSync } from 'node:child_process';
import { accessSync, constants, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';

const DEBIAN_PACKAGES: Record<string, string> = { varnishd: 'varnish varnish-modules', php: 'php-cli php-igbinary' };
/** Whether a program has the add-on that the tests use, which is packaged apart from it. */
const HAS_ADD_ON: Record<string, (path: string) => boolean> = {
  php: (path) => spawnSync(path, ['--ri', 'igbinary']).status === 0,
  varnishd(path: string): boolean {
    const folder = mkdtempSync(join(tmpdir(), 'xcache-probe-'));
    writeFileSync(join(folder, 'probe.vcl'), 'vcl 4.1; import xkey; backend default none;');
    const args = ['-j', 'none', '-n', folder, '-C', '-f', join(folder, 'probe.vcl')];
    const { status } = spawnSync(path, args, { stdio: 'ignore' });
    rmSync(folder, { recursive: true, force: true });
    return status === 0;
  },
};
const reported = new Set<string>();

/** Also looks in the sbin folders, where Debian puts nginx and varnishd and which a user's PATH leaves out. */
export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/local/sbin', '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find(isExecutable);
}

/** For `describe.skipIf(!hasProgram('nginx', 'the nginx tests'))`. Says what is skipped; throws when CI is set. */
export function hasProgram(name: string, skipped = 'the tests that need it'): boolean {
  const path = findProgram(name);
  if (path && (HAS_ADD_ON[name]?.(path) ?? true)) return true;
  const missing = `${name} ${path ? 'lacks an add-on' : 'is not installed'}. On Debian or Ubuntu: apt-get install ${DEBIAN_PACKAGES[name] ?? name}`;
  if (process.env.CI) throw new Error(`CI may not skip ${skipped}: ${missing}`);
  const message = `Skipped ${skipped}: ${missing}\n`;
  // Not console: the test runner hides what a skipped file logs.
  if (!reported.has(message)) process.stderr.write(message);
  reported.add(message);
  return false;
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
