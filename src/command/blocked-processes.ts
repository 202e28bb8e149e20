// Ends, at a second Ctrl-C, the processes whose event loop never got round to the first.
//
// The preload listens for SIGINT so that it can print the table, and a signal that has a listener
// waits for the event loop. A process that did handle the first Ctrl-C is left to do as it likes.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { RunFolder } from '../preload/run-folder';
import type { Stderr } from '../report/output';
import { setTimeout } from '../support/clock';

const POLL_MS = 20;
const HINT_AFTER_MS = 1000;

/** The process group of a process that is running. Undefined if it has ended, or on Windows. */
function groupOf(pid: number): string | undefined {
  let state: string | undefined, group: string | undefined;
  try {
    if (process.platform === 'linux') {
      const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
      // The fields follow the program's name, which is in brackets and may hold anything.
      [state, , group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    } else {
      const ps = spawnSync('ps', ['-o', 'state=', '-o', 'pgid=', '-p', String(pid)]);
      [state, group] = ps.stdout.toString().trim().split(/\s+/);
    }
  } catch {
    return undefined;
  }
  return state?.startsWith('Z') ? undefined : group;
}

export class BlockedProcesses {
  killedAny = false;
  /** How many SIGINTs each process has been sent. */
  private readonly sent = new Map<number, number>();

  constructor(
    private readonly run: RunFolder,
    private readonly stderr: Stderr,
  ) {}

  /** Tells of a SIGINT for the whole process group, or for the one process that is given. */
  onInterrupt(onlyPid: number | undefined): void {
    for (const pid of this.behind()) {
      try {
        process.kill(pid, 'SIGKILL');
        this.killedAny = true;
        this.stderr.say(`ended process ${pid}, whose event loop was blocked.`);
      } catch {
        // It has just ended by itself.
      }
      this.sent.delete(pid);
    }
    for (const pid of this.run.processes()) {
      if ((onlyPid ?? pid) === pid) this.sent.set(pid, (this.sent.get(pid) ?? 0) + 1);
    }
    setTimeout(() => this.hint(), HINT_AFTER_MS).unref();
  }

  /** A wrapper such as a shell dies of the first Ctrl-C, and would leave a blocked child behind. */
  async waitForAll(): Promise<void> {
    while (this.behind().length > 0) await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }

  private hint(): void {
    for (const pid of this.behind()) {
      this.stderr.say(`process ${pid} is blocked. Press Ctrl-C again to end it.`);
    }
  }

  /** The check of the group leaves out a detached process, and a stranger that has reused an id. */
  private behind(): number[] {
    const ownGroup = this.sent.size > 0 ? groupOf(process.pid) : undefined;
    if (ownGroup === undefined) return [];
    return [...this.sent]
      .filter(([pid, sent]) => (this.run.interruptsHandledBy(pid) ?? sent) < sent)
      .map(([pid]) => pid)
      .filter((pid) => groupOf(pid) === ownGroup);
  }
}
