import type { Attributes } from '@opentelemetry/api';
import type { Origin } from '../../model/facts';
import { defined, serverAttributes } from '../attributes';
import { ATTR, OTHER } from '../names';
import type { CounterName } from './instruments';

/**
 * A cumulative exporter keeps every series for the life of the process, so evicting an origin
 * here would free nothing. The first ones keep their names, and the rest share one series.
 */
export const MOST_ORIGINS = 500;

/** One series, kept as a plain number until the SDK collects. */
export interface Cell {
  readonly attributes: Attributes;
  value: number;
}

type Label = string | boolean | undefined;

/** The series of one metric at one origin, by the value of one attribute. */
export class Cells {
  readonly byLabel = new Map<Label, Cell>();

  constructor(
    private readonly shared: Attributes,
    private readonly key: string,
  ) {}

  /** `own` is for a series that more than the one attribute tells apart. */
  get(label: Label, own?: Attributes): Cell {
    let cell = this.byLabel.get(label);
    if (cell === undefined) {
      cell = {
        attributes: defined({ ...this.shared, ...(own ?? { [this.key]: label }) }),
        value: 0,
      };
      this.byLabel.set(label, cell);
    }
    return cell;
  }
}

export class OriginTally {
  readonly counters: Record<CounterName, Cells>;
  readonly activeRequests: Cells;
  readonly openConnections: Cells;
  lastRequest: Attributes = {};

  constructor(readonly attributes: Attributes) {
    this.counters = {
      uses: new Cells(attributes, ATTR.reused),
      closes: new Cells(attributes, ATTR.closeReason),
      peekFailures: new Cells(attributes, ATTR.peekKind),
      diagnoses: new Cells(attributes, ATTR.diagnosisCode),
    };
    this.activeRequests = new Cells(attributes, ATTR.method);
    this.openConnections = new Cells(attributes, ATTR.connectionState);
  }
}

export class Tally {
  readonly origins = new Set<OriginTally>();
  /** By URL and by host and port, since two schemes on one port are one series. */
  private readonly byKey = new Map<string, OriginTally>();
  private readonly names = new Set<string>();
  private readonly overflow = new OriginTally({
    [ATTR.serverAddress]: OTHER,
    [ATTR.overflow]: true,
  });

  of(origin: Origin): OriginTally {
    return this.byKey.get(origin.url) ?? this.add(origin);
  }

  lookupAttributes(name: string): Attributes {
    if (this.names.size < MOST_ORIGINS) this.names.add(name);
    return this.names.has(name)
      ? { [ATTR.dnsName]: name }
      : { [ATTR.dnsName]: OTHER, [ATTR.overflow]: true };
  }

  private add(origin: Origin): OriginTally {
    const key = `${origin.host} ${origin.port}`;
    let tally = this.byKey.get(key);
    if (tally === undefined && this.origins.size >= MOST_ORIGINS) {
      this.origins.add(this.overflow);
      return this.overflow;
    }
    tally ??= new OriginTally(serverAttributes(origin));
    this.byKey.set(key, tally).set(origin.url, tally);
    this.origins.add(tally);
    return tally;
  }
}
