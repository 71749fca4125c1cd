import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../shell.js';

const FIXTURES = 'test/install';

/** An empty app with these packages. */
export async function createProject(folder: string, ...packages: string[]): Promise<string> {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  await install(folder, ...packages);
  return folder;
}

export function install(project: string, ...packages: string[]): Promise<string> {
  return run(project, 'npm', 'install', '--prefer-offline', '--no-audit', ...packages);
}

export function copyFixture(name: string, project: string, as: string = name): void {
  cpSync(join(FIXTURES, name), join(project, as));
}

/** Runs a script of an installed package. */
export function runTool(project: string, script: string, ...args: string[]): Promise<string> {
  return run(project, process.execPath, join(project, 'node_modules', script), ...args);
}
