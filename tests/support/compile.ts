import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import ts from 'typescript';
import { root } from './processes.js';

export const modes = {
  standard: {},
  experimental: { experimentalDecorators: true, emitDecoratorMetadata: true },
};

/**
 * Compiles a fixture with the real compiler, failing on any type error, and gives the output's path.
 * It takes a whole program: only then does `design:returntype` name imported classes.
 */
export async function emit(fixture, mode) {
  const file = join(root, 'tests/fixtures', fixture);
  const { config } = ts.parseConfigFileTextToJson(
    '',
    await readFile(join(root, 'tsconfig.json'), 'utf8'),
  );
  const settings = {
    ...config.compilerOptions,
    ...modes[mode],
    noEmit: false,
    rootDir: root,
    outDir: 'out',
  };
  const program = ts.createProgram(
    [file],
    ts.convertCompilerOptionsFromJson(settings, root).options,
  );
  const source = program.getSourceFile(file);
  const problems = ts.getPreEmitDiagnostics(program, source);
  if (problems.length > 0)
    throw new Error(ts.formatDiagnostics(problems, ts.createCompilerHost({})));

  let code = '';
  program.emit(source, (_, text) => (code = text));
  const output = join(root, '.tmp', `${basename(fixture, '.ts')}.${mode}.js`);
  await mkdir(join(root, '.tmp'), { recursive: true });
  await writeFile(output, code);
  return output;
}

export const compile = async (fixture, mode) => import(await emit(fixture, mode));
