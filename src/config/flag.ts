// The preload reads this before it loads anything else, so it imports nothing.
export const FLAG = 'OTEL_NODE_UNDICI_CONNTRACE';
export const REPORT_VARIABLE = `${FLAG}_REPORT`;

const ON = ['true', '1', 'yes', 'on'];
const OFF = ['false', '0', 'no', 'off'];

export function readVariable(name: string): string {
  return (process.env[name] ?? '').trim().toLowerCase();
}

/** What the environment decides; undefined where it leaves the decision to the code. */
export function readFlag(warn: (message: string) => void): boolean | undefined {
  if (readVariable('OTEL_SDK_DISABLED') === 'true') return false;
  const value = readVariable(FLAG);
  if (ON.includes(value)) return true;
  if (OFF.includes(value)) return false;
  if (value !== '') {
    warn(`${FLAG} takes ${ON.join(', ')} or ${OFF.join(', ')}; its value is ignored.`);
  }
  return undefined;
}

/** Says why nothing can be traced in this runtime, or gives undefined where it can. */
export function whyUnsupported(): string | undefined {
  const { bun, deno, node } = process.versions;
  if (bun !== undefined || deno !== undefined) {
    return `${bun === undefined ? 'Deno' : 'Bun'}'s fetch is not undici, so nothing is traced.`;
  }
  // NODE_OPTIONS also reaches an old Node that some script runs, which must go on working.
  if (parseInt(node) < 20) return `Node ${node} is too old, so nothing is traced.`;
  return undefined;
}
