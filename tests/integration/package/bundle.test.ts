import { existsSync, readFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import { expect, it } from 'vitest';
import { node, root } from '../../support/processes.js';

async function bundle(contents) {
  const { outputFiles } = await build({
    stdin: { contents, loader: 'ts', resolveDir: root },
    absWorkingDir: root,
    bundle: true,
    minify: true,
    write: false,
    // The map says which source files are left in the bundle.
    sourcemap: 'external',
    outfile: 'bundle.js',
    format: 'esm',
    platform: 'node',
    target: 'es2023',
    external: ['rxjs', 'ix', 'lru-cache'],
  });
  const [map, code] = outputFiles.map(({ text }) => text);
  const sourceMap = new SourceMap(JSON.parse(map));
  const sources = code
    .split('\n')
    .flatMap((line, row) =>
      Array.from(line, (_, column) => sourceMap.findEntry(row, column).originalSource),
    );
  const files = [...new Set(sources)].filter((file) => file?.startsWith('src/'));
  return { files: files.map((file) => file.slice('src/'.length)), code };
}

it('keeps one file for a program that imports only an error', async () => {
  const { files } = await bundle("export { AccessDeniedError } from 'stream-authz'");
  expect(files).toEqual(['foundation/errors.ts']);
});

it.each([
  ['rxjs', /^methods|^streams\/(sources\/(?!restart)|fields|live)|caching/],
  ['ix', /^methods|^streams\/(fields|live)|caching/],
])('leaves out what a filter from /%s does not use', async (entry, unused) => {
  const { files } = await bundle(
    `export { postFilter, preAuthorize } from 'stream-authz/${entry}'`,
  );
  expect(files).toContain('core/guard.ts');
  expect(files.filter((file) => unused.test(file))).toEqual([]);
});

it('keeps what standard decorators need', async () => {
  const { code } = await bundle(`
    import { hasRole, PreAuthorize } from 'stream-authz';
    class Service { @PreAuthorize(hasRole('ADMIN')) async remove() {} }
    await new Service().remove().catch(({ name, status }) => console.log(name, status));`);
  expect(await node(['--input-type=module', '-e', code])).toBe('AccessDeniedError 401\n');
});

it('keeps a subscription to its subscriber in a program that imports no operator', async () => {
  const { code } = await bundle(`
    import { Subject } from 'rxjs';
    import { createAuthentication, currentAuthentication, runWith } from 'stream-authz';
    const events = new Subject();
    events.subscribe(() => console.log(currentAuthentication().name));
    runWith(createAuthentication({ name: 'bob' }), () => events.next(1));`);
  expect(await node(['--input-type=module', '-e', code])).toBe('anonymous\n');
});

it.each(['ix.d.ts', 'rxjs.d.cts', 'http.js', 'http.cjs'])(
  'maps %s to source that is shipped',
  (file) => {
    const map = join(root, 'dist', `${file}.map`);
    const [source] = JSON.parse(readFileSync(map, 'utf8')).sources;
    const { files } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
    expect([existsSync(join(dirname(map), source)), source, files]).toEqual([
      true,
      expect.stringMatching(/\/src\/.*\.ts$/),
      expect.arrayContaining(['src']),
    ]);
  },
);
