import { execFileSync } from 'node:child_process';

/** Vitest's global set-up for the suites that need the packages of tests/dependencies. */
export function setup({ config }) {
  execFileSync('node', ['tests/dependencies/install.js'], { cwd: config.root, stdio: 'inherit' });
}
