export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f6f7f9; --card: #fff; --ink: #1c2230; --quiet: #5d6678; --line: #e1e4ea; --accent: #4a3fb5;
  --waiting: #8a5a00; --running: #1560bd; --done: #1b7340; --failed: #b8281e; --cancelled: #5d6678;
  font: 15px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--page);
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #14171e; --card: #1d212b; --ink: #e8eaf0; --quiet: #9aa3b5; --line: #303645; --accent: #aaa2ff;
    --waiting: #e8b450; --running: #78b4ff; --done: #66cc90; --failed: #ff8d84; --cancelled: #9aa3b5;
  }
}
* { box-sizing: border-box; margin: 0; }
body { max-width: 1120px; margin: auto; padding: 28px 20px; }
header { display: flex; align-items: baseline; justify-content: space-between; }
h1 { font-size: 26px; letter-spacing: -0.02em; }
a { color: var(--accent); }
h1 a { color: inherit; text-decoration: none; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
.waiting { --state: var(--waiting); } .running { --state: var(--running); } .done { --state: var(--done); }
.failed { --state: var(--failed); } .cancelled { --state: var(--cancelled); }
nav { display: grid; grid-template-columns: repeat(auto-fit, minmax(110px, 1fr)); gap: 12px; margin: 18px 0; }
nav a, .list, .notice { background: var(--card); border: 1px solid var(--line); border-radius: 10px; }
nav a { padding: 12px 16px; color: var(--quiet); text-decoration: none; text-transform: capitalize; }
nav a:hover, nav a[aria-current] { border-color: var(--state); }
nav a[aria-current] { box-shadow: inset 0 0 0 1px var(--state); }
nav strong { display: block; font-size: 28px; color: var(--state); font-variant-numeric: tabular-nums; }
.notice { padding: 10px 16px; margin-bottom: 18px; border-color: var(--accent); }
.filter { display: flex; flex-wrap: wrap; gap: 10px; align-items: end; margin-bottom: 14px; }
label { display: grid; gap: 2px; font-size: 13px; color: var(--quiet); }
input, select, button {
  height: 34px; padding: 0 12px; font: inherit; font-size: 14px; color: var(--ink);
  background: var(--card); border: 1px solid var(--line); border-radius: 7px;
}
button { cursor: pointer; font-weight: 600; color: var(--accent); }
button:hover { border-color: var(--accent); }
.list { overflow-x: auto; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 11px 16px; text-align: left; vertical-align: top; white-space: nowrap; }
th { font-size: 13px; font-weight: 500; color: var(--quiet); }
td { border-top: 1px solid var(--line); font-variant-numeric: tabular-nums; }
td.job { width: 100%; white-space: normal; overflow-wrap: anywhere; }
.state {
  padding: 2px 10px; border-radius: 99px; font-size: 13px; font-weight: 600; color: var(--state);
  background: color-mix(in srgb, var(--state) 12%, transparent);
}
.id, pre, summary { font: 12.5px/1.6 ui-monospace, monospace; }
.id { margin-left: 8px; color: var(--quiet); text-decoration: none; }
summary { cursor: pointer; color: var(--quiet); }
.error summary { color: var(--failed); }
pre {
  max-height: 340px; margin: 6px 0; padding: 10px 12px; overflow: auto; white-space: pre-wrap;
  background: var(--page); border-radius: 7px;
}
.warning { font-size: 13px; color: var(--waiting); }
.empty, footer { padding: 20px; text-align: center; color: var(--quiet); }
@media (max-width: 800px) {
  body { padding: 16px 12px; }
  nav { grid-template-columns: repeat(auto-fit, minmax(96px, 1fr)); gap: 8px; }
  nav a { padding: 8px 12px; }
  nav strong { font-size: 20px; }
  label { flex: 1 1 130px; }
  input, select { width: 100%; }
  thead { display: none; }
  table, tbody { display: block; }
  tr { display: flex; flex-wrap: wrap; align-items: center; gap: 6px 14px; padding: 12px; }
  tr + tr { border-top: 1px solid var(--line); }
  td { padding: 0; border: 0; white-space: normal; overflow-wrap: anywhere; }
  td.action { margin-left: auto; }
  td[data-label] { font-size: 13px; }
  td[data-label]::before { content: attr(data-label) ' '; color: var(--quiet); }
  .id { display: block; margin: 0; }
}
`;
