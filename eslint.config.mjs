import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import ts from 'typescript-eslint';

const SOURCE = ['lib/**/*.ts', 'decorators/**/*.ts', 'providers/**/*.ts'];
const forbid = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });

export default ts.config(
  { ignores: ['**/dist', '**/coverage', '**/.cache', '**/.temp', 'api'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: 'error',
      // A library that most apps don't need is required on first use.
      '@typescript-eslint/no-require-imports': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  { files: ['test/**'], languageOptions: { globals: globals.mocha } },
  {
    files: SOURCE,
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/resolver-next': [createNodeResolver({ extensions: ['.ts', '.js'] })],
    },
    rules: {
      'import-x/no-extraneous-dependencies': ['error', { devDependencies: false, whitelist: ['ravel'] }],
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-require-imports': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  // Imports go one way: providers, lib, decorators. scripts/check-imports.mjs holds the rules inside lib.
  {
    files: ['decorators/**'],
    rules: forbid({ regex: '^\\.\\./(lib|providers)/', message: 'Decorators only record; lib acts.' }),
  },
  {
    files: ['lib/**'],
    rules: forbid({ regex: '^(\\.\\./)+providers/', message: 'lib knows no provider.' }),
  },
  // A plugin's files import nothing from above its own folder.
  ...['lib/plugins/*/*', 'lib/plugins/*/*/*'].map((files, depth) => ({
    files: [files],
    rules: forbid({
      regex: `^(\\.\\./){${depth + 1}}`,
      message: "A plugin imports the package's public entries by name, as a third party would.",
    }),
  })),
  {
    files: ['providers/**'],
    rules: forbid({
      regex: '^(\\.\\./)+(decorators/|lib/(?!index$|app/plugin$))',
      message: 'A provider uses the public API alone, as a third party would.',
    }),
  },
);
