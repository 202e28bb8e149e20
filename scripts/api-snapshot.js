'use strict';
// Compares the built declarations with the snapshots in test/api/. `--update` rewrites them.
const path = require('node:path');
const { Extractor, ExtractorConfig } = require('@microsoft/api-extractor');
const { tempFolder } = require('../common/temp-folder');

const root = path.join(__dirname, '..');
const ENTRIES = { index: 'dist/index.d.ts', connectors: 'dist/connectors/index.d.ts' };
const update = process.argv.includes('--update');

for (const [reportFileName, entry] of Object.entries(ENTRIES)) {
  const compilerOptions = {
    module: 'node16',
    target: 'ES2022',
    types: ['node'],
    skipLibCheck: true,
  };
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: path.join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: path.join(root, entry),
      compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
      newlineKind: 'lf',
      apiReport: {
        enabled: true,
        reportFileName,
        reportFolder: path.join(root, 'test/api'),
        reportTempFolder: tempFolder(),
        includeForgottenExports: true,
      },
    },
  });
  const { apiReportChanged } = Extractor.invoke(config, {
    localBuild: update,
    printApiReportDiff: true,
  });
  if (apiReportChanged && !update) {
    console.error(
      `The public API of ${entry} has changed. If that is meant: npm run api -- --update`,
    );
    process.exitCode = 1;
  }
}
