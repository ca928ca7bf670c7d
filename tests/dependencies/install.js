// Installs this folder's packages and links each into the root's node_modules. There the tests,
// the examples, the compiler and Nest's own loader find them by name, with no further settings.
import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';

const folder = import.meta.dirname;
const root = join(folder, '../..');
const read = (...path) => fs.readFileSync(join(...path), 'utf8');
const installed = (name) => join(folder, 'node_modules', name);

const names = Object.keys(JSON.parse(read(folder, 'package.json')).dependencies);
const peers = Object.keys(JSON.parse(read(root, 'package.json')).peerDependencies);
const rootPeers = peers.filter((name) => !names.includes(name)).map(installed);

/** `npm install` in the root follows the links, and deletes some of the packages behind them. */
function isComplete() {
  return Object.entries(JSON.parse(read(folder, 'package-lock.json')).packages)
    .filter(([, { optional }]) => !optional)
    .map(([path]) => join(folder, path))
    .every((path) => fs.existsSync(path) || rootPeers.some((peer) => path.startsWith(peer)));
}

function installIfChanged() {
  const record = installed('.lockfile-hash');
  const hash = createHash('sha256')
    .update(read(folder, 'package.json') + read(folder, 'package-lock.json'))
    .digest('hex');
  if (fs.existsSync(record) && read(record) === hash && isComplete()) return;
  // npm writes to stderr, so that a JSON report of the tests on stdout stays valid.
  execSync('npm ci --prefer-offline --no-audit --no-fund', { cwd: folder, stdio: [0, 2, 2] });
  fs.writeFileSync(record, hash);
}

/** Stryker, for one, brings its own RxJS, which Nest's platforms would load in place of the root's. */
function removeSecondCopiesOfPeers() {
  for (const peer of rootPeers) fs.rmSync(peer, { recursive: true, force: true });
}

function linkIntoRoot(name) {
  const link = join(root, 'node_modules', name);
  const existing = fs.lstatSync(link, { throwIfNoEntry: false });
  if (existing && !existing.isSymbolicLink()) {
    throw new Error(
      `The root's node_modules has its own ${name}. Run npm ci. If it is still there, ` +
        `remove ${name} from tests/dependencies and list it in the root's package.json.`,
    );
  }
  if (existing && fs.readlinkSync(link) === installed(name)) return;
  if (existing) fs.unlinkSync(link);
  fs.mkdirSync(dirname(link), { recursive: true });
  fs.symlinkSync(installed(name), link, 'junction');
}

installIfChanged();
removeSecondCopiesOfPeers();
names.forEach(linkIntoRoot);
