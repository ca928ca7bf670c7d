import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** Runs a program to its end and gives what it printed. A failure's message holds its output. */
export async function run(program, args, cwd = root) {
  // `npm run` passes on the root's .npmrc, under which npm would install no project's peers.
  const env = { ...process.env, NO_COLOR: '1', npm_config_legacy_peer_deps: undefined };
  try {
    return (await promisify(execFile)(program, args, { cwd, env, timeout: 110_000 })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
  }
}

export const node = (args, cwd = root) => run(process.execPath, args, cwd);
export const script = (file, ...flags) => node([...flags, '--import', 'tsx', file]);
export const tsc = (...args) => node(['node_modules/typescript/bin/tsc', ...args]);
