// An ESLint rule of our own, since the published ones pass a circle that a type import closes.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const fileOf = (from, specifier) => resolve(dirname(from), specifier.replace(/\.js$/, '.ts'));

/** The chain of imports that leads from `file` to `goal`, if there is one. */
function pathTo(goal, file, seen) {
  if (file === goal) return [file];
  if (seen.has(file) || !existsSync(file)) return undefined;
  seen.add(file);
  for (const { fileName } of ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles) {
    const rest = fileName.startsWith('.') && pathTo(goal, fileOf(file, fileName), seen);
    if (rest) return [file, ...rest];
  }
  return undefined;
}

export const noCycles = {
  create(context) {
    const { filename, cwd } = context;
    const seen = new Set();
    return {
      'ImportDeclaration, ExportAllDeclaration, ExportNamedDeclaration[source]'(node) {
        const { value } = node.source;
        const path = value.startsWith('.') && pathTo(filename, fileOf(filename, value), seen);
        if (!path) return;
        const circle = path.map((file) => relative(cwd, file)).join(' > ');
        context.report({ node, message: `This import closes a circle: ${circle}.` });
      },
    };
  },
};
