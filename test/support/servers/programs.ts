import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';

const DEBIAN_PACKAGES: Record<string, string> = { varnishd: 'varnish varnish-modules', php: 'php-cli php-igbinary' };
const reported = new Set<string>();

/** Also looks in the sbin folders, where Debian puts nginx and varnishd and which a user's PATH leaves out. */
export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/local/sbin', '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find(isExecutable);
}

/** For `describe.skipIf(!hasProgram('nginx', 'the nginx tests'))`. Says what is skipped; throws when CI is set. */
export function hasProgram(name: string, skipped = 'the tests that need it'): boolean {
  if (findProgram(name)) return true;
  const missing = `${name} is not installed. On Debian or Ubuntu: apt-get install ${DEBIAN_PACKAGES[name] ?? name}`;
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
