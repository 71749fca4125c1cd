import type { Command } from 'commander';
import { type Context, examples, once, type Subcommand, wholeNumberUpTo } from '../command.js';
import { badInput, type Failure, type Outcome } from '../outcome.js';
import { loadProject } from '../project.js';
import { counted } from '../text.js';
import { describeSimulation } from './describe.js';
import { Logs } from './logs.js';
import { Simulation, type SimulationReport } from './simulation.js';

interface Flags {
  readonly compare?: string;
  readonly top: number;
}

export const simulateCommand: Subcommand<Flags> = {
  define: (program: Command): Command =>
    program
      .command('simulate')
      .summary('predict the hit ratio from an access log')
      .description(
        'Replay access logs against the config: hit ratio and origin requests by rule, the hit ratio at other TTLs, ' +
          'the busiest uncached paths, and the query parameters that split the cache.',
      )
      .argument(
        '<log...>',
        'Common, Combined or JSON logs (pino-http, Caddy, Traefik, Docker), plain or gzip; - reads stdin',
      )
      .option('--compare <config>', 'set a second config beside the first', once)
      .option('--top <n>', 'how many paths and parameters to list', wholeNumberUpTo(1000), 10)
      .addHelpText('after', examples('simulate access.log', 'simulate access.log* --compare longer-ttls.json')),

  async run({ compare, top }: Flags, { args, project, progress }: Context): Promise<Outcome> {
    if (new Set(args).size < args.length) throw badInput('A log is named twice, which would double its traffic.');
    const own = await loadProject(project);
    const other = compare === undefined ? undefined : await loadProject({ ...project, config: compare });
    const simulation = new Simulation(own, other);
    const logs = new Logs();
    progress.show(() => `Read ${counted(logs.lines, 'line')}`);
    await logs.replay(args, (logged) => simulation.add(logged));
    const report = simulation.report(logs, top);
    return { data: report, lines: describeSimulation(report), failure: failureOf(report) };
  },
};

function failureOf({ lines, otherLines, requests }: SimulationReport): Failure | undefined {
  if (lines === 0) return { code: 'INVALID_ARGUMENT', message: 'The log is empty.' };
  if (requests > 0 && requests * 2 >= lines - otherLines) return undefined;
  const sample = '203.0.113.9 - - [10/Oct/2025:13:55:36 +0000] "GET /about HTTP/1.1" 200 2326';
  const message = `${requests === 0 ? 'No line' : 'Less than half'} of the log could be read. A line is the JSON of pino-http, Caddy or Traefik, or looks like this:\n  ${sample}`;
  return { code: 'INVALID_ARGUMENT', message };
}
