import { run } from './run.js';

// A reader that has seen enough, such as `head`, closes the pipe. The exit code still tells how the work went.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
// The cache's own timers and sockets never hold a process open.
setInterval(() => {}, 60_000);

// The module of --options may have opened connections that nobody will close.
void run(process.argv.slice(2)).then((exitCode) => process.exit(exitCode));
