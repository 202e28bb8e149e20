import type { Origin } from '../model/facts';
import { escapeText } from '../support/escape';
import { fit, flow, WIDTH, type Line, type Style } from './layout';

const MOST_ORIGINS = 50;
const COLUMNS = ['requests', 'failed', 'connections', 'reuse'];
const COLUMN_GAP = 2;

type Counts = Map<string, number>;

export class OriginRow {
  requests = 0;
  failed = 0;
  connections = 0;
  /** Of the requests for which it is known whether the connection was reused. */
  uses = 0;
  reuses = 0;
  readonly closes: Counts = new Map();
  readonly peekFailures: Counts = new Map();
  readonly diagnoses: Counts = new Map();
}

export function bump(counts: Counts, key: string): void {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

function countLines(label: string, counts: Counts, style?: Style): Line[] {
  if (counts.size === 0) return [];
  const sorted = [...counts].sort(([, one], [, other]) => other - one);
  const items = sorted.map(([key, amount]): Line => [[key, style], [` ${amount}`]]);
  const first = `  ${label.padEnd(15)}`;
  return flow([[first, 'dim']], items, '  ', first.length);
}

/** The table by origin. Origins beyond the first few share one row. */
export class Summary {
  private readonly rows = new Map<string, OriginRow>();

  of({ url }: Origin): OriginRow {
    const key = this.rows.has(url) || this.rows.size < MOST_ORIGINS ? url : '(other origins)';
    let row = this.rows.get(key);
    if (row === undefined) this.rows.set(key, (row = new OriginRow()));
    return row;
  }

  lines(): Line[] {
    if (this.rows.size === 0) return [];
    const rows = [...this.rows].sort(([, one], [, other]) => other.requests - one.requests);
    const cellsOf = ({ requests, failed, connections, uses, reuses }: OriginRow): string[] =>
      [requests, failed, connections, uses > 0 ? `${Math.round((100 * reuses) / uses)}%` : '-'].map(
        String,
      );
    const widths = COLUMNS.map(
      (title, at) =>
        COLUMN_GAP +
        Math.max(title.length, ...rows.map(([, row]) => cellsOf(row)[at]?.length ?? 0)),
    );
    const room = widths.reduce((left, width) => left - width, WIDTH);
    const tableRow = (first: string, cells: string[]): string =>
      fit(first, room).padEnd(room) +
      cells.map((cell, at) => cell.padStart(widths[at] ?? 0)).join('');
    return [
      [],
      [[tableRow('undici-conntrace: by origin', COLUMNS), 'bold']],
      [['-'.repeat(WIDTH), 'dim']],
      ...rows.flatMap(([url, row]): Line[] => [
        [[tableRow(escapeText(url) || '(no valid URL)', cellsOf(row))]],
        ...countLines('close reasons', row.closes),
        ...countLines('peek failures', row.peekFailures, 'yellow'),
        ...countLines('diagnoses', row.diagnoses, 'red'),
      ]),
    ];
  }
}
