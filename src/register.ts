// The preload. With the flag off, it loads nothing but the flag's reader.
import { readFlag, whyUnsupported } from './config/flag';

const warn = (message: string): void => console.error(`undici-conntrace: ${message}`);

if (readFlag(warn)) {
  const unsupported = whyUnsupported();
  if (unsupported !== undefined) warn(unsupported);
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- an import cannot be conditional
  else (require('./preload/start') as typeof import('./preload/start')).start();
}
