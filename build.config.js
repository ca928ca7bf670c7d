// Compiles src/ twice, so that ESM and CommonJS each get their own code and types.
import { execFile } from 'node:child_process';
import { rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import process from 'node:process';
import { promisify } from 'node:util';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const compile = (...flags) =>
  promisify(execFile)(process.execPath, [tsc, '-p', 'tsconfig.build.json', ...flags]);

await rm('dist', { recursive: true, force: true });
try {
  await Promise.all([
    compile(),
    compile('--module', 'commonjs', '--moduleResolution', 'bundler', '--outDir', 'dist/cjs'),
  ]);
  await writeFile('dist/cjs/package.json', '{ "type": "commonjs" }\n');
} catch (error) {
  process.stderr.write(error.stdout || String(error));
  process.exitCode = 1;
}
