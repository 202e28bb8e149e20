import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const forbid = (files, group, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ group, message }] }] },
});

export default defineConfig(
  { ignores: ['dist', '.matrix', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs' } },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  { files: ['test/**/*.ts'], extends: [tseslint.configs.recommended] },
  forbid(
    ['src/observe/**', 'src/report/**'],
    ['@opentelemetry/*', '../telemetry/*'],
    'This layer works without OpenTelemetry.',
  ),
  forbid(
    ['src/diagnose/**'],
    ['@opentelemetry/*', 'node:*', '../observe/*', '../telemetry/*'],
    'Diagnoses are pure functions of facts.',
  ),
);
