import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import { expect, it } from 'vitest';
import { node, root } from '../../support/processes.js';

async function bundle(contents) {
  const { metafile, outputFiles } = await build({
    stdin: { contents, loader: 'ts', resolveDir: root },
    absWorkingDir: root,
    bundle: true,
    minify: true,
    write: false,
    metafile: true,
    format: 'esm',
    platform: 'node',
    target: 'es2023',
    external: ['rxjs', 'ix', 'lru-cache'],
  });
  const { inputs } = Object.values(metafile.outputs)[0];
  const files = Object.keys(inputs).filter((file) => inputs[file].bytesInOutput > 0);
  return { files, code: outputFiles[0].text };
}

it('keeps one file for a program that imports only an error', async () => {
  const { files } = await bundle("export { AccessDeniedError } from 'stream-authz'");
  expect(files).toEqual([expect.stringMatching(/^dist\/errors-/)]);
});

it.each([
  ['rxjs', /^src\/(methods|streams\/(sources\/(?!restart)|fields|live))|caching/],
  ['ix', /^src\/(methods|streams\/(fields|live))|caching/],
])('leaves out what a filter from /%s does not use', async (entry, unused) => {
  const names = 'export { postFilter, preAuthorize } from';
  const source = await bundle(`${names} './src/${entry}.ts'`);
  expect(source.files).toContain('src/core/guard.ts');
  expect(source.files.filter((file) => unused.test(file))).toEqual([]);
  // The build joins files, so there a call at a file's top level can keep what it refers to.
  const built = await bundle(`${names} 'stream-authz/${entry}'`);
  expect(built.code.length / source.code.length).toBeLessThan(1.1);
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
