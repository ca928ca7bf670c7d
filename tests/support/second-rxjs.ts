import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';
import type * as RxJS from 'rxjs';

const manifest = createRequire(import.meta.url).resolve('rxjs/package.json');
const code = readFileSync(manifest.replace(/package\.json$/, 'dist/bundles/rxjs.umd.js'), 'utf8');

/** Loads a new copy of RxJS, which the package has never met. */
export function secondRxjs(): typeof RxJS {
  const exports = {};
  compileFunction(code, ['exports', 'module'])(exports, { exports });
  return exports as typeof RxJS;
}
