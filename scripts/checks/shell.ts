import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { promisify } from 'node:util';

export const TSC: string = resolve('node_modules/.bin/tsc');

/** Runs a program as a user's shell would, without the npm_* settings of the script that called us. */
export async function run(cwd: string, program: string, ...args: string[]): Promise<string> {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(?!config_(registry|cache|userconfig|globalconfig)$)/.test(name),
    ),
  );
  try {
    return (await promisify(execFile)(program, args, { cwd, env, timeout: 400_000 })).stdout;
  } catch (error) {
    const { stdout = '', stderr = '' } = error as { stdout?: string; stderr?: string };
    throw new Error(`${program} ${args.join(' ')} failed in ${cwd}:\n${stdout}${stderr}`);
  }
}

export interface CodeBlock {
  readonly language: string;
  readonly code: string;
  readonly line: number;
}

export function codeBlocksOf(file: string): CodeBlock[] {
  const text = readFileSync(file, 'utf8');
  return [...text.matchAll(/^ *```(\w*)\n(.*?)^ *```/gms)].map(({ 1: language = '', 2: code = '', index }) => ({
    language,
    code,
    line: text.slice(0, index).split('\n').length,
  }));
}
