import { createRequire } from 'node:module';

/** The CommonJS modules loaded so far, by `require` or `import`. A bundler replaces our `require`. */
export function loadedModules(): [file: string, loaded: { exports: unknown } | undefined][] {
  return Object.entries(createRequire(process.execPath).cache);
}
