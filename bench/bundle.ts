// How much of this package a bundler keeps.
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = new URL('..', import.meta.url);

async function minifiedKb(contents: string): Promise<number> {
  const { outputFiles } = await build({
    stdin: { contents, loader: 'ts', resolveDir: fileURLToPath(root) },
    bundle: true,
    minify: true,
    write: false,
    format: 'esm',
    platform: 'node',
    external: ['rxjs', 'ix', 'lru-cache'],
  });
  return (outputFiles[0]?.contents.length ?? NaN) / 1000;
}

/** The minified size, in KB and without other packages, of two programs. */
export async function bundleSizes(): Promise<{ errorOnly: number; readme: number }> {
  const [, example = ''] =
    /```ts\n(.*?)```/s.exec(await readFile(new URL('README.md', root), 'utf8')) ?? [];
  return {
    errorOnly: await minifiedKb("export { AccessDeniedError } from 'stream-authz';"),
    readme: await minifiedKb(example),
  };
}
