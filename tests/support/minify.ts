// Vitest's global set-up for the mode "minified". It bundles every entry of the package together
// with RxJS and Ix, as an application's bundler would, and keeps no name of a class or function.
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { build } from 'esbuild';
import { entries } from '../../tsdown.config.js';

/** What tests may import in this mode. Any other path of RxJS or Ix fails to resolve. */
const LIBRARIES = [
  'rxjs',
  'rxjs/operators',
  'rxjs/testing',
  'ix/asynciterable',
  'ix/asynciterable/asynciterablex',
  'ix/asynciterable/operators',
];

export async function setup({ config: { root } }) {
  const manifest = JSON.parse(await readFile(join(root, 'package.json'), 'utf8'));
  const ours = Object.entries(entries).map(([entry, source]) => ({
    in: source,
    out: entry === 'index' ? 'stream-authz' : `stream-authz/${entry}`,
  }));
  const otherPeers = Object.keys(manifest.peerDependencies).filter(
    (name) => name !== 'rxjs' && name !== 'ix',
  );
  const outdir = join(root, '.tmp/minified');
  await rm(outdir, { recursive: true, force: true });
  await build({
    absWorkingDir: root,
    entryPoints: [...ours, ...LIBRARIES.map((name) => ({ in: name, out: name }))],
    outdir,
    bundle: true,
    minify: true,
    // Entries share their chunks, so the package and the tests use one copy of RxJS and of Ix.
    splitting: true,
    format: 'esm',
    target: 'es2023',
    // For "node", RxJS resolves to CommonJS, from which esbuild makes no named exports.
    platform: 'neutral',
    external: ['node:*', ...otherPeers],
  });
}
