import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import tseslint from 'typescript-eslint';
import { noCycles } from './eslint.cycles.js';

// The layers of CONTRIBUTING.md, lowest first. A layer imports only from those before it.
const LAYERS = [
  ['foundation'],
  ['identity'],
  ['core'],
  ['rules'],
  ['streams'],
  ['methods', 'query', 'testing'],
  ['serving'],
  ['integrations'],
];
const FOLDERS = LAYERS.flat();

const NO_IX = {
  regex: '^ix(/|$)|/ix\\.js$',
  message: 'Only the /ix and /testing entries load Ix.',
};
const restrict = (files, ...patterns) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns }] },
});
const upward = (folder) => {
  const notBelow = LAYERS.slice(LAYERS.findIndex((layer) => layer.includes(folder))).flat();
  const others = notBelow.filter((each) => each !== folder).join('|');
  return {
    regex: `^(\\.\\./)+((${others})/|(index|internals|ix|rxjs)\\.js$)`,
    message: 'Imports point down the layers.',
  };
};

export default defineConfig(
  globalIgnores(['dist', '.tmp', '.stryker-tmp', 'reports', 'coverage']),
  js.configs.recommended,
  // Prettier decides where lines break.
  { rules: { 'no-unexpected-multiline': 'off' } },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // `async` is how a function declares its kind to secure and the decorators, await or no await.
      '@typescript-eslint/require-await': 'off',
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
    },
  },
  {
    // What docs/architecture.md tells a reviewer: only `Delivery` hands a consumer an element.
    files: ['src/**'],
    ignores: ['src/core/delivery.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'MemberExpression[property.name=/^deliver(Fallback)?$/]',
          message: 'Only core/delivery.ts delivers.',
        },
      ],
    },
  },
  {
    files: ['src/**'],
    plugins: { local: { rules: { 'no-cycles': noCycles } } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      'local/no-cycles': 'error',
    },
  },
  FOLDERS.map((folder) => restrict([`src/${folder}/**`], upward(folder), NO_IX)),
  restrict(['src/streams/operators/ix.ts'], upward('streams')),
  restrict(['src/testing/**'], upward('testing')),
  restrict(['src/index.ts', 'src/rxjs.ts', 'src/internals.ts'], NO_IX),
  restrict(['src/integrations/**'], {
    regex: `\\.\\./(${FOLDERS.join('|')})/`,
    message: 'Integrations use only the entries and internals.ts.',
  }),
  {
    // Tests carry no annotations and break the types on purpose, so rules that rest on exact types
    // are off. Those that catch a test that cannot fail, such as a floating Promise, stay on.
    files: ['tests/**/*.ts', 'marble-tests/*.test.ts'],
    rules: Object.fromEntries(
      [
        'no-unsafe-argument',
        'no-unsafe-assignment',
        'no-unsafe-call',
        'no-unsafe-class-instance-assignment',
        'no-unsafe-member-access',
        'no-unsafe-return',
        'no-unnecessary-condition',
        'no-confusing-void-expression',
        'restrict-plus-operands',
        'restrict-template-expressions',
        'unbound-method',
        'only-throw-error',
        'use-unknown-in-catch-callback-variable',
      ].map((rule) => [`@typescript-eslint/${rule}`, 'off']),
    ),
  },
);
