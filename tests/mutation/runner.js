// A test runner for Stryker that loads the tests once. Stryker's runner for Vitest starts a worker
// and imports every test file again for each mutant, which costs far more than the tests do.
import { resolve } from 'node:path';
import { performance } from 'node:perf_hooks';
import process from 'node:process';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { pathToFileURL } from 'node:url';

const TEST_TIMEOUT_MS = 2000;

/** Where the mutated source reads which mutant is on, and counts what it has run. */
const switches = (globalThis.__stryker__ ??= {});

let tests = [];
let failRunningTest = () => undefined;
let isUnused = true;

/** Runs a test with this mutant on, or with none. Returns why it failed, if it did. */
async function failureOf(test, activeMutant, hitLimit) {
  // The source throws after `hitLimit` passes through the mutant, which ends an endless loop.
  Object.assign(switches, { activeMutant, hitLimit, hitCount: 0 });
  let timer;
  try {
    await new Promise((pass, fail) => {
      failRunningTest = fail;
      timer = setTimeout(fail, TEST_TIMEOUT_MS, new Error('The test did not end.'));
      // One more turn, for Node to report an unhandled rejection.
      test.run().then(() => setImmediate(pass), fail);
    });
    return undefined;
  } catch (error) {
    return `${test.name}: ${error?.message}`;
  } finally {
    clearTimeout(timer);
    switches.activeMutant = undefined;
  }
}

async function init() {
  ({ tests } = await import(pathToFileURL(resolve('.tmp/mutation/tests.js')).href));
  for (const event of ['uncaughtException', 'unhandledRejection'])
    process.on(event, (error) => failRunningTest(error));
}

/** Runs every test twice without a mutant, and tells Stryker which mutants each one reaches. */
async function dryRun() {
  isUnused = false;
  const results = [];
  for (const test of tests) {
    const { id, name, fileName } = test;
    const startedAt = performance.now();
    switches.currentTestId = id;
    let failureMessage = await failureOf(test);
    const timeSpentMs = performance.now() - startedAt;
    if (!failureMessage && (await failureOf(test)))
      failureMessage =
        'It passes only once in a process. Declare it with `heavy`, to skip it here.';
    const status = failureMessage ? 1 : 0;
    results.push({ id, name, fileName, timeSpentMs, status, failureMessage });
  }
  switches.currentTestId = undefined;
  return { status: 'complete', tests: results, mutantCoverage: switches.mutantCoverage };
}

async function mutantRun({ activeMutant: { id }, testFilter, hitLimit }) {
  const isFresh = isUnused;
  isUnused = false;
  const wanted = new Set(testFilter);
  let nrOfTests = 0;
  for (const test of tests.filter((each) => wanted.has(each.id))) {
    nrOfTests++;
    const failureMessage = await failureOf(test, id, hitLimit);
    if (!failureMessage) continue;
    const isEndless = switches.hitCount > hitLimit;
    // An earlier mutant may have left a clock or a scope behind, so the test must pass without this
    // mutant and then fail with it again. After a throw, Stryker tries it in a fresh process.
    if (!isFresh && ((await failureOf(test)) || !(await failureOf(test, id, hitLimit))))
      throw new Error(`The failure may not be this mutant's. ${failureMessage}`);
    // The next mutant is close by, so this test is the likeliest to kill it too.
    tests = [test, ...tests.filter((other) => other !== test)];
    if (isEndless) return { status: 'timeout', reason: failureMessage };
    return { status: 'killed', killedBy: [test.id], failureMessage, nrOfTests };
  }
  return { status: 'survived', nrOfTests };
}

const capabilities = () => ({ reloadEnvironment: false });
const factory = () => ({ capabilities, init, dryRun, mutantRun });

/** What Stryker looks for in a plugin. */
export const strykerPlugins = [{ kind: 'TestRunner', name: 'load-once', factory }];
