import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import type { Location } from '../layers/find.js';

/**
 * Where the app's files are. That is the project of the config or of the working directory, which the command line
 * finds as well, unless the running script shows that the app is elsewhere. The later paths are mostly inside the
 * first, and then add nothing.
 */
export function appPaths({ folder, main }: Location, script: string | undefined): string[] {
  // There the running script is Lambda's own.
  if (process.env.LAMBDA_TASK_ROOT) return [realPath(process.env.LAMBDA_TASK_ROOT)];
  const [configFolder, cwd] = [realPath(folder), realPath(process.cwd())];
  const startsInApp = configFolder === cwd && main !== undefined && existsSync(main);
  const projects = [startsInApp ? cwd : projectOf(configFolder), projectOf(cwd)].filter((each) => each !== undefined);
  const entry = script && realPath(script);
  // A script in a package is a tool that runs the app, such as next or jest.
  if (!entry || /[/\\](node_modules|\.yarn)[/\\]/.test(entry)) return withWorkspace(projects[0] ?? configFolder);

  const holdsEntry = (candidate: string): boolean => entry.startsWith(candidate + sep);
  const own = projects.find(holdsEntry) ?? projectOf(dirname(entry)) ?? [configFolder, cwd].find(holdsEntry);
  if (own) return [...withWorkspace(own), dirname(entry)];
  // A script outside any project is a launcher of the project here, or else a bundle.
  return projects[0] ? [...withWorkspace(projects[0]), entry] : [dirname(entry)];
}

function projectOf(folder: string): string | undefined {
  return withAncestors(folder).find((each) => existsSync(join(each, 'package.json')));
}

/** In a monorepo, the lock file and the app's own packages are above it. */
function withWorkspace(project: string): string[] {
  return [withAncestors(project).find(isWorkspace) ?? project, project];
}

function isWorkspace(folder: string): boolean {
  try {
    return (
      existsSync(join(folder, 'pnpm-workspace.yaml')) ||
      'workspaces' in JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
    );
  } catch {
    return false;
  }
}

function withAncestors(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...withAncestors(dirname(folder))];
}

/** `node app` runs app.js, so a path that does not exist is resolved by its folder. */
export function realPath(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
  }
}
