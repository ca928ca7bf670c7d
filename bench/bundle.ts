// What loading this package costs: in a bundle, and at start-up.
import { execFileSync } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { median, ROUNDS } from './race.js';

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

/** The time to import the root, which imports RxJS, over that for RxJS alone. Each is in a new process. */
export function importTime(): number {
  const timeOf = (name: string): number => {
    const code = `const start = performance.now(); await import('${name}'); console.log(String(performance.now() - start));`;
    const options = { cwd: root, encoding: 'utf8' } as const;
    return Number(execFileSync(process.execPath, ['--input-type=module', '-e', code], options));
  };
  return median(Array.from({ length: ROUNDS }, () => timeOf('stream-authz') / timeOf('rxjs')));
}
