import type { Command } from 'commander';
import { mainStore, prune, removePurged } from '../../core/direct/maintenance.js';
import type { Context, Subcommand } from '../command.js';
import type { Outcome } from '../outcome.js';
import { loadProject } from '../project.js';
import { counted } from '../text.js';
import { driversInUse, failureOf, ifSupported, visitBackends } from './visit.js';

export const pruneCommand: Subcommand = {
  define: (program: Command): Command =>
    program
      .command('prune')
      .summary('remove expired entries now')
      .description('Remove expired and purged records from each backend now. Memcached does that by itself.'),

  async run(_flags: object, { project: flags, progress }: Context): Promise<Outcome> {
    const project = await loadProject(flags);
    const backends = await visitBackends(project, driversInUse(project.settings), progress, async (backend) => {
      await mainStore(backend);
      progress.show(() => `Pruning ${backend.name}`);
      return { removed: (await ifSupported(prune(backend))) ?? ((await ifSupported(removePurged(backend))) || null) };
    });
    const lines = backends.map(({ driver, state, removed }) => {
      if (typeof removed === 'number') return `${driver}: removed ${counted(removed, 'expired record')}.`;
      if (state === 'up') return `${driver}: nothing to do, as it drops expired records by itself.`;
      return `${driver}: ${state === 'stores-nothing' ? 'nothing to do, as it stores nothing' : 'not pruned'}.`;
    });
    return { data: { backends }, lines, failure: failureOf(backends) };
  },
};
