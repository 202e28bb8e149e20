// Calls a URL with this Node's own `fetch`, and prints the report.
import { addObserver, removeObserver } from '../observe';
import { ProcessEnd } from '../preload/process-end';
import type { Stderr } from '../report/output';
import { Report } from '../report/report';
import { setTimeout } from '../support/clock';
import { DEFAULT_PRIVACY } from '../support/redact';
import type { UrlTask } from './arguments';

const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

async function callOnce({ url, headers, timeoutMs }: UrlTask): Promise<void> {
  const signal = timeoutMs === undefined ? undefined : AbortSignal.timeout(timeoutMs);
  const response = await fetch(url, { headers, signal });
  // The body is read to its end, as a failure may lie there, and none of it is kept.
  await response.body?.pipeTo(new WritableStream());
}

/** Resolves to whether every response arrived. The table is printed as the process ends. */
export async function callUrl(task: UrlTask, stderr: Stderr): Promise<boolean> {
  const report = new Report(task.detail, stderr, () => DEFAULT_PRIVACY);
  addObserver(report);
  new ProcessEnd({
    finish: () => {
      removeObserver(report);
      report.printSummary();
    },
  }).arm();

  let allArrived = true;
  for (let call = 1; call <= task.repeat; call++) {
    // The report tells of the error.
    await callOnce(task).catch(() => (allArrived = false));
    // Even a pause of 0 lets undici take the connection back, and the report catch up.
    await pause(call < task.repeat ? task.pauseMs : 0);
  }
  return allArrived;
}
