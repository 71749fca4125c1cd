import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { loadConfig } from '../../src/config/load.js';

export function write(folder, name, content) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(
    path,
    typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content, null, 2),
  );
  return path;
}

export function folderWith(files = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'xcache-config-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) write(folder, name, content);
  return folder;
}

export const fileWith = (content) => join(folderWith({ 'xcacheconf.json': content }), 'xcacheconf.json');
export const settingsOf = (config) => loadConfig({ config }).settings;
export const warningsOf = (config) => loadConfig({ config }).warnings.map(({ message }) => message);

export function errorOf(config, options = {}) {
  try {
    loadConfig({ config, ...options });
  } catch (error) {
    return error;
  }
  throw new Error('The config was accepted');
}
