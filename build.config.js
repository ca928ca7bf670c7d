// Compiles src/ twice, so that ESM and CommonJS each get their own code and types.
// It does nothing when dist/ is up to date, so every command that needs dist/ can run it first.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import process from 'node:process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

const INPUTS = [
  'src',
  'build.config.js',
  'package.json',
  'package-lock.json',
  'tsconfig.json',
  'tsconfig.build.json',
];
/** Holds the hashes of the inputs and of dist/ after the last build that succeeded. */
const RECORD = '.tmp/build.hash';
/** Holds the id of the process that is building. Test files start builds at the same time. */
const LOCK = '.tmp/build.lock';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
// Types are checked by `npm run typecheck`, so that an install does not wait for that.
const compile = (...flags) =>
  promisify(execFile)(process.execPath, [tsc, '-p', 'tsconfig.build.json', '--noCheck', ...flags]);

function readIfPresent(file) {
  try {
    return fs.readFileSync(file, 'utf8');
  } catch (error) {
    if (error.code === 'ENOENT') return undefined;
    throw error;
  }
}

function filesAt(path) {
  if (!fs.statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
  return fs
    .readdirSync(path)
    .sort()
    .flatMap((name) => filesAt(join(path, name)));
}

function hashOf(paths) {
  const files = paths.flatMap(filesAt).map((file) => [file, readIfPresent(file)]);
  return createHash('sha256').update(JSON.stringify(files)).digest('hex');
}

function isRunning(pid) {
  try {
    // Signal 0 sends nothing. It only asks whether the process exists.
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** An interrupted build leaves its lock behind. Age counts too, since process ids are reused. */
function lockIsAbandoned() {
  const holder = Number(readIfPresent(LOCK));
  const takenAt = fs.statSync(LOCK, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
  return (holder > 0 && !isRunning(holder)) || Date.now() - takenAt > 600_000;
}

async function takeLock() {
  fs.mkdirSync('.tmp', { recursive: true });
  for (;;) {
    try {
      fs.writeFileSync(LOCK, String(process.pid), { flag: 'wx' });
      return;
    } catch (error) {
      if (error.code !== 'EEXIST') throw error;
    }
    if (lockIsAbandoned()) fs.rmSync(LOCK, { force: true });
    else await sleep(100);
  }
}

async function buildIfChanged() {
  // Read before compiling, so that an edit during the build makes the next run build again.
  const inputs = hashOf(INPUTS);
  if (readIfPresent(RECORD) === inputs + hashOf(['dist'])) return;
  fs.rmSync('dist', { recursive: true, force: true });
  // Wait for both, so that neither still writes to dist/ after the lock is released.
  const results = await Promise.allSettled([
    compile(),
    compile('--module', 'commonjs', '--moduleResolution', 'bundler', '--outDir', 'dist/cjs'),
  ]);
  const failed = results.find(({ status }) => status === 'rejected');
  if (failed) throw failed.reason;
  fs.writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  fs.writeFileSync(RECORD, inputs + hashOf(['dist']));
}

await takeLock();
try {
  await buildIfChanged();
} catch (error) {
  process.stderr.write(error.stdout || String(error));
  process.exitCode = 1;
} finally {
  fs.rmSync(LOCK, { force: true });
}
