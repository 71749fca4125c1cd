import { median, type Row } from './rows.js';
import { verdictsOn } from './targets.js';

const HEADINGS = ['', 'Median', 'Unit', 'Range', 'Against its target'];
const FIGURE = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 });

function cellsOf(row: Row, rows: readonly Row[]): string[] {
  const range = `${FIGURE.format(Math.min(...row.samples))} to ${FIGURE.format(Math.max(...row.samples))}`;
  const verdicts = verdictsOn(row, rows).map(({ text, isMet }) => (isMet ? text : `MISSED: ${text}`));
  return [
    row.name,
    FIGURE.format(median(row.samples)),
    row.unit,
    row.samples.length > 1 ? range : '',
    [...verdicts, ...(row.note ? [row.note] : [])].join('; '),
  ];
}

/** In Markdown, with the columns lined up for a terminal. */
export function tableOf(rows: readonly Row[]): string {
  const lines = [HEADINGS, HEADINGS.map(() => '---'), ...rows.map((row) => cellsOf(row, rows))];
  const widths = HEADINGS.map((_, column) => Math.max(...lines.map((cells) => cells[column]?.length ?? 0)));
  const padded = (cell: string, column: number): string =>
    column === HEADINGS.length - 1 ? cell : cell.padEnd(widths[column] ?? 0);
  return lines.map((cells) => `| ${cells.map(padded).join(' | ')} |`).join('\n');
}
