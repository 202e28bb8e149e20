// The preload. With the flag off, it loads nothing but the flag's reader.
import { readFlag } from './config/flag';

if (readFlag((message) => console.error(`undici-conntrace: ${message}`))) {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- an import cannot be conditional
  (require('./preload/start') as typeof import('./preload/start')).start();
}
