import { cp, mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { node, root, run } from '../../support/processes.js';

const tool = (name) => join(root, 'node_modules/.bin', name);

let folder, tarball;
const install = (...args) =>
  run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...args], folder);

beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), 'stream-authz-'));
  // With no scripts, since `prepack` would rebuild dist/ under the other tests.
  await run('npm', ['pack', '--ignore-scripts', '--pack-destination', folder]);
  tarball = join(folder, (await readdir(folder))[0]);
  await writeFile(join(folder, 'package.json'), '{ "private": true }');
  await install('--strict-allow-scripts', tarball);
});
afterAll(() => rm(folder, { recursive: true, force: true }));

async function evaluate(name, code) {
  await writeFile(join(folder, name), code);
  return (await node([name], folder)).trim();
}

const batchFilter = `
  const calls = [];
  const rule = authz.bulk(async (ids) => (calls.push(ids.length), ids.map((id) => id % 2 === 0)));
  async function* ids() { yield* [1, 2, 3, 4]; }
  (async () => {
    const pushed = await rxjs.lastValueFrom(rxjs.of(1, 2, 3, 4).pipe(push.postFilter(rule), rxjs.toArray()));
    const pulled = [];
    await pull.postFilter(rule)(ids()).forEach((id) => void pulled.push(id));
    console.log(JSON.stringify([pushed, pulled, calls]));
  })();`;
const modules = Object.entries({
  rxjs: 'rxjs',
  authz: 'stream-authz',
  push: 'stream-authz/rxjs',
  pull: 'stream-authz/ix',
});

it.each([
  ['import.mjs', ([name, from]) => `import * as ${name} from '${from}';`],
  ['require.cjs', ([name, from]) => `const ${name} = require('${from}');`],
])('filters in batches from %s', async (file, load) => {
  expect(await evaluate(file, modules.map(load).join('') + batchFilter)).toBe(
    '[[2,4],[2,4],[4,4]]',
  );
});

it('shares identity, rules and errors between its two builds', async () => {
  const code = `
    import { createRequire } from 'node:module';
    import * as esm from 'stream-authz';
    const cjs = createRequire(import.meta.url)('stream-authz');
    const user = cjs.createAuthentication({ name: 'ann', roles: ['A'] });
    const rule = cjs.allOf(esm.hasRole('A'), esm.not(cjs.bulk(async () => [false])), () => cjs.deny('no'));
    const error = await cjs.runWith(user, () => esm.authorize(rule)).catch((error) => error);
    console.log(esm.runWith !== cjs.runWith, error instanceof cjs.AccessDeniedError, error.status, error.reason);`;
  expect(await evaluate('both.mjs', code)).toBe('true true 403 no');
});

it('wraps RxJS once for its two builds, and not for the client', async () => {
  const code = `
    import { createRequire } from 'node:module';
    import { Observable, share, Subject } from 'rxjs';
    const subscribes = new Set([Observable.prototype.subscribe]);
    const count = () => subscribes.add(Observable.prototype.subscribe).size;
    await import('stream-authz/client');
    const counts = [count()];
    const esm = await import('stream-authz');
    counts.push(count());
    const require = createRequire(import.meta.url);
    const [cjs, { postFilter }] = [require('stream-authz'), require('stream-authz/rxjs')];
    console.log(...counts, count());

    const [ann, bob] = ['ann', 'bob'].map((name) => esm.createAuthentication({ name }));
    const events = new Subject();
    const feed = events.pipe(postFilter(() => true), share());
    const next = () => console.log(esm.currentAuthentication().name);
    for (const user of [ann, bob])
      cjs.runWith(user, () => feed.subscribe({ next, error: ({ name }) => console.log(name) }));
    esm.runWith(bob, () => events.next(1));`;
  expect(await evaluate('wrapped.mjs', code)).toBe('1 2 2\nConfigurationError\nann');
});

it('loads no Ix from the root and RxJS entries', async () => {
  const code = `
    require('stream-authz'); require('stream-authz/rxjs');
    const loadsIx = () => Object.keys(require.cache).some((file) => /node_modules.ix./.test(file));
    console.log(loadsIx(), (require('stream-authz/ix'), loadsIx()));`;
  expect(await evaluate('lean.cjs', code)).toBe('false true');
});

it('has at most 800 files', async () => {
  const listing = await run('tar', ['-tf', tarball]);
  expect(listing.trim().split('\n').length).toBeLessThanOrEqual(800);
});

it('is clean under publint and arethetypeswrong', async () => {
  expect(await run(tool('publint'), ['run', tarball, '--strict'])).toContain('All good');
  expect(await run(tool('attw'), [tarball])).toContain('No problems found');
});

it('works under Jest, whose tests have a realm of their own', async () => {
  await install('jest@30', '@sinonjs/fake-timers@15');
  await cp(join(root, 'tests/integration/fixtures/jest.cjs'), join(folder, 'kit.test.js'));
  const report = JSON.parse(
    await node(['node_modules/jest/bin/jest.js', '--json', '--no-watchman'], folder),
  );
  expect(report).toMatchObject({ numPassedTests: 5, numFailedTests: 0 });
});

it('installs beside older versions of its optional peers', async () => {
  await install('@casl/ability@6.2.0', '@sinonjs/fake-timers@13.0.0');
  expect(await run('npm', ['ls', '@casl/ability', '@sinonjs/fake-timers'], folder)).toContain(
    '6.2.0',
  );
});
