import { defineConfig, type TestProjectInlineConfiguration } from 'vitest/config';
import { alias, otherPeers, shared } from '../../vitest.config.js';

// One file at a time, since a node that waits for the processor counts as out of touch.
const ALONE = { fileParallelism: false };

// Each is a folder here. `--project` picks some, and Vitest then runs only their set-up.
const PROJECTS: Record<string, TestProjectInlineConfiguration['test']> = {
  package: {},
  examples: {},
  engines: {},
  nestjs: {},
  serving: {},
  memory: {},
  cluster: ALONE,
  postgres: {},
  browser: {},
  databases: {
    include: ['databases/*.test.ts', '../../examples/nest/**/*.spec.ts'],
    globalSetup: 'support/start-databases.ts',
  },
};

export default defineConfig(({ mode }) => ({
  root: import.meta.dirname,
  plugins: otherPeers(mode),
  resolve: { alias },
  test: {
    ...shared,
    projects: Object.entries(PROJECTS).map(([name, test]) => ({
      extends: true,
      test: { name, include: [`${name}/*.test.ts`], ...test },
    })),
  },
}));
