// Catches the signals that are meant for the command below us, and finds out who else got them.
//
// Ctrl-C goes to the whole process group, so the command has it already, and to pass it on would
// deliver it twice. `kill <pid>` reaches us alone, and must be passed on. Node does not tell the two
// apart. So an idle shell waits in our group: if a signal has ended it, the group got that signal.
import { spawn } from 'node:child_process';
import { now } from '../support/clock';

const SIGNALS: NodeJS.Signals[] =
  process.platform === 'win32'
    ? ['SIGINT', 'SIGBREAK']
    : ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'];

/** npm and npx pass a signal on even when the group got it, so one Ctrl-C can arrive twice. */
const DUPLICATE_WITHIN_MS = 250;

/** It answers each line with a line. The trap keeps SIGQUIT from dumping a core. */
const PROBE_SCRIPT = 'trap exit QUIT; while read -r line; do echo; done';

/** Starts the shell, and returns the way to ask whether it has ended, and the way to end it. */
function startProbe(): { wasSignalled(): Promise<boolean>; stop(): void } {
  const shell = spawn('/bin/sh', ['-c', PROBE_SCRIPT], { stdio: ['pipe', 'pipe', 'ignore'] });
  shell.stdin.on('error', () => {});
  const ended = new Promise<boolean>((resolve) => {
    shell.on('exit', () => resolve(true));
    // With no shell, pass everything on. Windows has only console events, which all processes get.
    shell.on('error', () => resolve(process.platform === 'win32'));
  });
  return {
    wasSignalled: () => {
      const answered = new Promise<boolean>((resolve) => {
        shell.stdout.once('data', () => resolve(false));
      });
      shell.stdin.write('\n');
      return Promise.race([ended, answered]);
    },
    stop: () => void shell.stdin.end(),
  };
}

export class SignalRelay {
  onSignal: (signal: NodeJS.Signals, sentToGroup: boolean) => void = () => {};
  private probe = startProbe();
  /** Signals are examined one at a time, in the order in which they came. */
  private queue = Promise.resolve();
  private last: { signal: NodeJS.Signals; at: number; sentToGroup: boolean } | undefined;

  constructor() {
    for (const signal of SIGNALS) process.on(signal, this.listener);
  }

  /** Resolves once every signal so far has been through `onSignal`. */
  settled(): Promise<void> {
    return this.queue;
  }

  stop(): void {
    for (const signal of SIGNALS) process.removeListener(signal, this.listener);
    void this.queue.then(() => this.probe.stop());
  }

  private readonly listener = (signal: NodeJS.Signals): void => {
    const at = now();
    this.queue = this.queue.then(() => this.examine(signal, at));
  };

  private async examine(signal: NodeJS.Signals, at: number): Promise<void> {
    const sentToGroup = await this.probe.wasSignalled();
    if (sentToGroup) this.probe = startProbe();
    const { last } = this;
    const followsClosely = last?.signal === signal && at - last.at < DUPLICATE_WITHIN_MS;
    if (followsClosely && last.sentToGroup) return;
    this.last = { signal, at, sentToGroup };
    this.onSignal(signal, sentToGroup);
  }
}
