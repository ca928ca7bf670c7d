import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig, type Plugin, type ViteUserConfig } from 'vitest/config';
import { entries } from './tsdown.config.js';

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

// Tests import the package by name and run its source. Those that spawn a process get the build.
export const alias = Object.entries(entries).map(([entry, source]) => ({
  find: new RegExp(entry === 'index' ? '^stream-authz$' : `^stream-authz/${entry}$`),
  replacement: here(source),
}));

export const shared = { testTimeout: 120_000, hookTimeout: 180_000, restoreMocks: true };

/** In the modes "oldest" and "newest", takes peers from the folder of that name in tests/peers. */
export function otherPeers(mode: string): Plugin[] {
  if (mode !== 'oldest' && mode !== 'newest') return [];
  const manifest = here(`tests/peers/${mode}/package.json`);
  const { dependencies } = JSON.parse(readFileSync(manifest, 'utf8')) as { dependencies: object };
  const plugin: Plugin = {
    name: 'other-peers',
    enforce: 'pre',
    async resolveId(source, _importer, options) {
      if (!Object.keys(dependencies).some((name) => `${source}/`.startsWith(`${name}/`))) return;
      const found = await this.resolve(source, manifest, options);
      // Otherwise the root's copy would be tested, and pass.
      if (!found?.id.includes(`/peers/${mode}/`)) this.error(`Run npm ci in tests/peers/${mode}.`);
      return found;
    },
  };
  return [plugin];
}

// The mode "minified" swaps the package, RxJS and Ix for the bundle of tests/support/minify.ts.
const minified = {
  find: /^((?:stream-authz|rxjs|ix)(?:\/.*)?)$/,
  replacement: here('.tmp/minified/$1.js'),
};
const MINIFIED_ONLY = 'tests/minified.test.ts';

// What runs on Bun, on Deno and minified: the behaviour of the library itself.
const BEHAVIOUR = [
  'marble-tests/*.test.ts',
  'tests/{identity,methods,streams,testing}/*.test.ts',
  'tests/core/{asking,behaviour,late-grants,model,model-edges,on-denied,timeouts}.test.ts',
  'tests/core/audit/*.test.ts',
  'tests/rules/{batching,caching}/*.test.ts',
  'tests/rules/expression/expression.test.ts',
  'tests/streams/{adapters,each,fields,live,operators}/*.test.ts',
  'tests/serving/{bus,client,http,trpc}.test.ts',
];

const ALL = {
  include: ['{tests,marble-tests}/**/*.test.ts'],
  exclude: ['**/node_modules/**', 'tests/integration/**', MINIFIED_ONLY],
};

const SUITES: Record<string, ViteUserConfig['test']> = {
  runtime: { include: BEHAVIOUR },
  minified: {
    include: [...BEHAVIOUR, 'tests/*/{classes,sources}/*.test.ts', MINIFIED_ONLY],
    globalSetup: 'tests/support/minify.ts',
    // Node loads the bundle as it is, with no transform by Vite.
    server: { deps: { external: [/\.tmp\/minified\//] } },
  },
  long: { ...ALL, testTimeout: 3_600_000 },
};

export default defineConfig(({ mode }) => ({
  plugins: otherPeers(mode),
  resolve: { alias: mode === 'minified' ? [minified] : alias },
  test: {
    ...shared,
    ...(SUITES[mode] ?? ALL),
    coverage: { include: ['src/**/*.ts'], reporter: ['text', 'html'] },
  },
}));
