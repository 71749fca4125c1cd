export const STYLES: string = `
:root {
  color-scheme: light dark;
  --page: #f4f5f7; --card: #fff; --ink: #1b2028; --soft: #5a6372; --line: #dfe2e8; --accent: #1d5fd0;
  --hits: #0f8a6c; --stale: #7b61d6; --misses: #dd8500; --passes: #a3abb8;
  --good: #0a6b53; --good-back: #dcf4ec; --bad: #a3231b; --bad-back: #fdeae7;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #101318; --card: #191d25; --ink: #e7eaf0; --soft: #9ba5b5; --line: #2c323e; --accent: #82b1ff;
    --hits: #3cc9a3; --stale: #a892f5; --misses: #f5ad42; --passes: #5f6979;
    --good: #6fe0c0; --good-back: #12352d; --bad: #ffb0a8; --bad-back: #40201e;
  }
}

* { box-sizing: border-box; margin: 0; min-width: 0; }
[hidden] { display: none !important; }
body { max-width: 76rem; margin: auto; padding: 1.25rem 1rem; background: var(--page); color: var(--ink); }
body { font: 0.9375rem/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; letter-spacing: -0.02em; }
h2 { margin-bottom: 0.75rem; font-size: 1rem; }
code { font: 0.85rem ui-monospace, monospace; }
small, dt, label, thead, header p, .title p, #rules-note { color: var(--soft); font-size: 0.8125rem; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }

header { display: flex; flex-wrap: wrap; align-items: end; justify-content: space-between; gap: 0.75rem; margin-bottom: 1rem; }
main { display: grid; grid-template-columns: repeat(6, 1fr); gap: 1rem; }
main > * { grid-column: 1 / -1; }
section, #totals > div { padding: 1rem; border: 1px solid var(--line); border-radius: 0.75rem; background: var(--card); }
.side, #problems { display: grid; gap: 1rem; }
#problems:empty { position: absolute; }
.problem { padding: 0.6rem 0.9rem; border-radius: 0.5rem; background: var(--bad-back); color: var(--bad); white-space: pre-wrap; }

#totals { display: flex; flex-wrap: wrap; gap: 1rem; }
#totals > div { flex: 1 1 8rem; padding-block: 0.75rem; }
#totals dd { font-size: 1.65rem; font-weight: 650; }
#totals > :first-child dd { color: var(--good); }

.title, .x { display: flex; justify-content: space-between; gap: 0.5rem; }
.chart { display: grid; grid-template-columns: 2.25rem 1fr; gap: 0.4rem; color: var(--soft); font-size: 0.75rem; white-space: nowrap; }
.chart svg { width: 100%; height: 8rem; overflow: visible; }
.y { display: grid; align-content: space-between; margin-block: -0.55rem; text-align: right; }
.x { grid-column: 2; }
.chart path { fill: none; vector-effect: non-scaling-stroke; }
.chart .grid { stroke: var(--line); }
.chart .line { stroke: var(--hits); stroke-width: 2; stroke-linejoin: round; }
.chart .area { fill: var(--hits); opacity: 0.14; }
.chart rect { fill: currentColor; }
.legend i { display: inline-block; width: 0.6rem; height: 0.6rem; margin-inline: 0.15rem 0.2rem; border-radius: 2px; background: currentColor; }
.hits { color: var(--hits); }
.stale { color: var(--stale); }
.misses { color: var(--misses); }
.passes { color: var(--passes); }

table { width: 100%; border-collapse: collapse; }
th, td { padding: 0.4rem 0 0.4rem 1rem; font-weight: 400; text-align: right; white-space: nowrap; }
th:first-child { width: 45%; padding-left: 0; text-align: left; white-space: normal; }
th small { display: inline-block; }
tbody tr { border-top: 1px solid var(--line); }

#reasons { display: grid; gap: 0.5rem; padding: 0; }
#reasons li { display: grid; grid-template-columns: 1fr auto; align-items: baseline; }
#reasons small { grid-column: 1 / -1; }
.facts, .result { display: grid; gap: 0.5rem; }
.facts > div { display: grid; grid-template-columns: 4.5rem 1fr; align-items: baseline; }
.facts small, meter { display: block; width: 100%; }
.state { padding: 0.05rem 0.55rem; border-radius: 1rem; background: var(--bad-back); color: var(--bad); font-weight: 600; }
.state.up { background: var(--good-back); color: var(--good); }
.state.connecting { background: var(--line); color: var(--ink); }
.result:not(:empty) { margin-top: 1rem; }

form, .controls { display: flex; flex-wrap: wrap; align-items: end; gap: 0.6rem; }
label { display: grid; gap: 0.15rem; }
.controls label { display: flex; align-items: center; gap: 0.5rem; }
.grow { flex: 1 1 50%; }
.tick { display: flex; align-items: center; gap: 0.5rem; min-height: 2.4rem; }
input:not([type="checkbox"]), select, button {
  height: 2.4rem; padding-inline: 0.65rem; border: 1px solid var(--passes); border-radius: 0.5rem;
  background: var(--card); color: var(--ink); font: 1rem system-ui, sans-serif;
}
input:not([type="checkbox"]) { width: 100%; }
::placeholder { color: var(--soft); opacity: 0.85; }
input:disabled { opacity: 0.4; }
button { padding-inline: 1rem; border-color: var(--accent); background: var(--accent); color: var(--card); cursor: pointer; }
button.quiet { background: none; color: var(--accent); }

@media (min-width: 60rem) {
  .half { grid-column: span 3; }
  .wide { grid-column: span 4; }
  .side { grid-column: span 2; }
}
@media (max-width: 38rem) {
  main { grid-template-columns: 1fr; }
  tr { display: grid; grid-template-columns: 1fr 0.9fr 1.1fr 1.1fr 1.1fr 1.3fr; padding-block: 0.4rem; }
  th, td { padding: 0; font-size: 0.75rem; }
  thead th { font-size: 0.6875rem; }
  section { padding-inline: 0.75rem; }
  th:first-child { grid-column: 1 / -1; width: auto; }
  .x:has(.legend) > :last-child { display: none; }
}
`;
