// A temporary folder through which the processes below the command tell it what happened in them.
// Files serve because they can be written at once, and keep no event loop alive.
import { appendFileSync, existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { FLAG } from '../config/flag';

export const RUN_FOLDER_VARIABLE = `${FLAG}_RUN_FOLDER`;

/** What at least one process has done. Each is an empty file. */
type Milestone = 'started' | 'requested';

/** The folder is gone once the command has ended, and a process may outlive that. */
function ifPossible<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

export class RunFolder {
  private readonly noted = new Set<Milestone>();
  /** A process's file is named by its id, and grows by a byte for each SIGINT that it handles. */
  private readonly ownFile: string;

  constructor(readonly path: string) {
    this.ownFile = join(path, String(process.pid));
  }

  note(milestone: Milestone): void {
    if (this.noted.has(milestone)) return;
    this.noted.add(milestone);
    ifPossible(() => appendFileSync(join(this.path, milestone), ''));
  }

  has(milestone: Milestone): boolean {
    return existsSync(join(this.path, milestone));
  }

  addThisProcess(): void {
    this.note('started');
    ifPossible(() => appendFileSync(this.ownFile, ''));
    process.on('exit', () => ifPossible(() => rmSync(this.ownFile)));
  }

  noteInterrupt(): void {
    ifPossible(() => appendFileSync(this.ownFile, '.'));
  }

  /** The ids of the processes that have not exited. One that a signal ended is still among them. */
  processes(): number[] {
    return (ifPossible(() => readdirSync(this.path)) ?? []).map(Number).filter((pid) => pid > 0);
  }

  interruptsHandledBy(pid: number): number | undefined {
    return ifPossible(() => statSync(join(this.path, String(pid))).size);
  }

  remove(): void {
    ifPossible(() => rmSync(this.path, { recursive: true }));
  }
}
