/** Browser code: polls the numbers and shows them. Any process may answer a poll, so each has a history of its own. */
export const STATS_SCRIPT: string = `
const POLL_INTERVAL = 2000;
const POLL_TIMEOUT = 10000;
const MAX_RULES = 50;
const MAX_REASONS = 6;
const MAX_PROCESSES = 64;
const processes = new Map();
let lastToAnswer;
let pollError;
let isPaused = false;

const processName = ({ host, pid, threadId }) => 'process ' + pid + (threadId ? '.' + threadId : '') + ' on ' + host;

function offer(select, value, text) {
  if (![...select.options].some((option) => option.value === value)) select.add(new Option(text, value));
}

function remember(stats) {
  const id = JSON.stringify(stats.process);
  const groups = [...new Set(stats.rules.map((row) => row.group))];
  // One sample from before the window gives its first interval a start.
  const earlier = (processes.get(id)?.samples ?? []).filter((sample) => sample.at < stats.at);
  const samples = earlier.filter((_, index) => (earlier[index + 1] ?? stats).at > stats.at - WINDOW);
  samples.push({ at: stats.at, groups: groups.map((group) => ({ group, ...total(stats.rules, group) })) });
  processes.delete(id);
  processes.set(id, { stats, samples });
  lastToAnswer = id;
  if (processes.size > MAX_PROCESSES) forget(processes.keys().next().value);
  offer(byId('process'), id, processName(stats.process));
  byId('process-choice').hidden = processes.size < 2;
  for (const group of groups) offer(byId('group'), group, group);
}

function forget(id) {
  processes.delete(id);
  [...byId('process').options].find((option) => option.value === id).remove();
}

function showWhose({ process, at }) {
  const others = processes.size > 1 ? ' ' + processes.size + ' processes have answered, and each counts for itself.' : '';
  const age = byId('process').value ? ' It last answered ' + moment(at) + '.' : '';
  fill('whose', 'These numbers are from ' + processName(process) + ' alone, which started ' + moment(process.startedAt) + '.' + others + age);
}

function showTotals(counts) {
  fill(
    'totals',
    fact('Hit ratio', percent(hitRatio(counts))),
    fact('Hits and stale', count(counts.hits + counts.stale)),
    fact('Misses', count(counts.misses)),
    fact('Passes', count(counts.passes)),
    fact('Time saved', duration(counts.saved)),
  );
}

function showRules(rules) {
  const busiest = rules.toSorted((a, b) => traffic(b) - traffic(a)).slice(0, MAX_RULES);
  const rowOf = (row) => {
    const cells = [...OUTCOMES.map((outcome) => count(row[outcome])), percent(hitRatio(row)), duration(row.saved)];
    const name = el('th', { scope: 'row' }, code(row.rule ?? 'no rule'), ' ', el('small', {}, row.group));
    return el('tr', {}, name, ...cells.map((text) => el('td', {}, text)));
  };
  fill('rules', ...busiest.map(rowOf));
  const cut = rules.length > MAX_RULES && 'The busiest ' + MAX_RULES + ' of ' + count(rules.length) + ' rules.';
  fill('rules-note', rules.length ? cut : 'No requests or calls yet.');
}

function showReasons(reasons) {
  const commonest = Object.entries(reasons).sort((a, b) => b[1] - a[1]).slice(0, MAX_REASONS);
  const itemOf = ([reason, times]) => el('li', {}, code(reason), el('b', {}, count(times)), el('small', {}, REASONS[reason]));
  fill('reasons', ...commonest.map(itemOf), !commonest.length && el('li', {}, el('small', {}, 'Nothing was kept out yet.')));
}

function backendFact({ driver, state, fallback, queued }) {
  const standby = fallback ? fallback + (state === 'fallback' ? ' stands in' : ' is the fallback') : 'no fallback';
  const note = standby + (queued ? '; queued purges: ' + count(queued) : '');
  return fact('Backend', el('span', { class: 'state ' + state }, state), ' ' + driver, el('small', {}, note));
}

function showHealth({ backends, memory, config, errors }) {
  const use = size(memory.bytes) + ' of ' + size(memory.limit);
  const meter = el('meter', { value: memory.bytes, max: memory.limit, 'aria-label': 'Memory in use' });
  const entries = el('small', {}, count(memory.entries) + (memory.entries === 1 ? ' entry' : ' entries'));
  const files = config.files.flatMap((file) => [fileName(file), ' ']);
  fill(
    'health',
    ...backends.map(backendFact),
    memory.limit ? fact('Memory', use, meter, entries) : fact('Memory', 'The in-process tier is off.'),
    fact('Config', 'Loaded ' + moment(config.loadedAt), el('small', {}, ...files)),
    fact('Errors', count(errors)),
  );
}

function problemsOf({ backends, config }) {
  return [
    ...backends.map(({ driver, error }) => error && 'The ' + driver + ' backend is unavailable: ' + error),
    config.error && 'The last edit was refused, and the config before it still applies. ' + config.error,
    config.needsRestart.length && 'Restart the app to apply ' + config.needsRestart.join(', ') + '.',
  ];
}

function show() {
  const shown = processes.get(byId('process').value || lastToAnswer);
  const problems = [pollError && 'The numbers are not live. ' + pollError, ...(shown ? problemsOf(shown.stats) : [])];
  fill('problems', ...problems.filter(Boolean).map((text) => el('p', { class: 'problem' }, text)));
  if (!shown) return;
  const { stats, samples } = shown;
  const group = byId('group').value;
  showWhose(stats);
  showTotals(total(stats.rules, group));
  drawCharts(samples, group);
  showRules(stats.rules.filter((row) => !group || row.group === group));
  showReasons(stats.reasons);
  showHealth(stats);
}

async function poll() {
  if (!isPaused) {
    try {
      remember(await ask('stats', undefined, POLL_TIMEOUT));
      pollError = undefined;
    } catch (error) {
      pollError = error.message;
    }
    if (!isPaused) show();
  }
  setTimeout(poll, POLL_INTERVAL);
}

byId('process').addEventListener('change', show);
byId('group').addEventListener('change', show);
byId('pause').addEventListener('click', () => {
  isPaused = !isPaused;
  fill('pause', isPaused ? 'Resume' : 'Pause');
});
poll();
`;
