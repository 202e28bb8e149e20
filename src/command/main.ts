// Reads the command line and does what it asks.
import { whyUnsupported } from '../config/flag';
import { PACKAGE_NAME, PACKAGE_VERSION } from '../model/version';
import { Stderr } from '../report/output';
import { HELP, parseArguments, UsageError } from './arguments';
import { callUrl } from './call-url';
import { runCommand } from './run-command';

const BAD_ARGUMENTS = 2;

export async function main(args: string[]): Promise<void> {
  const stderr = new Stderr();
  try {
    const task = parseArguments(args);
    if (task.kind === 'help') return console.log(HELP);
    if (task.kind === 'version') return console.log(PACKAGE_VERSION);
    if (task.kind === 'command') return await runCommand(task, stderr);
    const unsupported = whyUnsupported();
    if (unsupported !== undefined) throw new UsageError(unsupported);
    // A dial that outlasts its request's timeout would keep the process alive.
    process.exit((await callUrl(task, stderr)) ? 0 : 1);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    stderr.say(error.message);
    stderr.write(`See ${PACKAGE_NAME} --help.\n`);
    process.exitCode = BAD_ARGUMENTS;
  }
}
