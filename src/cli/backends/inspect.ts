import type { Command } from 'commander';
import { inspect, type StoredCopy } from '../../http/inspect/inspect.js';
import { locate } from '../../http/purge/targets.js';
import { type Context, examples, type Subcommand } from '../command.js';
import type { Outcome } from '../outcome.js';
import { loadProject } from '../project.js';
import { counted, formatSize, table } from '../text.js';
import { failureOf, visitBackends } from './visit.js';

const EVERYTHING = { entries: Number.POSITIVE_INFINITY, time: 600_000 };

interface Flags {
  readonly scan?: boolean;
}

export const inspectCommand: Subcommand<Flags> = {
  define: (program: Command): Command =>
    program
      .command('inspect')
      .summary('show the copies of a URL that are stored now')
      .description("Show each stored copy of a URL with its age, size, tags and variant. A visitor's own is left out.")
      .argument('<url>', 'a URL, or a path on any host')
      .option('--scan', 'read every page in the backend, to find copies under rare keys too')
      .addHelpText('after', examples('inspect https://shop.example/products/7')),

  async run({ scan }: Flags, { args: [url = ''], project: flags, progress }: Context): Promise<Outcome> {
    locate(url, 'The URL to inspect');
    const project = await loadProject(flags);
    const backends = await visitBackends(
      project,
      [project.settings.pages.options.driver],
      progress,
      async (_, core) => ({
        copies: await inspect(core, url, scan ? EVERYTHING : undefined),
      }),
    );
    const failure = failureOf(backends);
    const copies = backends[0]?.copies ?? [];
    return failure ? { data: { url }, lines: [], failure } : { data: { url, copies }, lines: describe(url, copies) };
  },
};

function describe(url: string, copies: readonly StoredCopy[]): string[] {
  if (copies.length === 0) return [`No shared copy of ${url} was found. "xcache explain" says whether it is cached.`];
  const rows = copies.map(({ status, age, ttl, size, tags, variant = '-' }) => [
    String(status),
    `${age}s`,
    ttl === 'forever' ? ttl : ttl > 0 ? `${ttl}s` : 'stale',
    formatSize(size),
    tags.join(' ') || '-',
    variant,
  ]);
  return [
    `${counted(copies.length, 'copy', 'copies')} of ${url}`,
    ...table([['Status', 'Age', 'Fresh for', 'Size', 'Tags', 'Variant'], ...rows]),
  ];
}
