// What a test gets from 'vitest' in a mutation run. `expect` and `vi` are Vitest's own. The rest only
// collects the tests, so that `runner.js` can run each one again and again.
import { vi } from 'vitest';

export { expect, vi } from 'vitest';

// `vi.useFakeTimers` reads its defaults from the state of a Vitest worker.
Object.assign(globalThis, {
  __vitest_worker__: { config: { fakeTimers: { toNotFake: ['nextTick', 'queueMicrotask'] } } },
});

type Body = (...args: unknown[]) => unknown;
type Declare = (title: string, body: Body) => void;

interface Suite {
  readonly title: string;
  readonly before: Body[];
  readonly after: Body[];
}

/** Every test that has been collected. `run` rejects if the test fails. */
export const tests: { id: string; name: string; fileName: string; run(): Promise<void> }[] = [];

/** The suites that are being declared, from the file inwards. */
const open: Suite[] = [];
let whenFinished: Body[] = [];

/** Collects the tests that a file declares while `load` runs. */
export async function collect(fileName: string, load: () => Promise<unknown>) {
  open.push({ title: fileName, before: [], after: [] });
  await load();
  open.pop();
}

async function runTest(suites: Suite[], body: Body) {
  whenFinished = [];
  vi.restoreAllMocks();
  try {
    for (const hook of suites.flatMap((suite) => suite.before)) await hook();
    await body();
  } finally {
    const hooks = [...whenFinished, ...suites.flatMap((suite) => suite.after)];
    for (const hook of hooks.reverse()) await hook();
  }
}

function withVariants(declare: Declare) {
  return Object.assign(declare, {
    each: (cases: unknown[]) => (title: string, body: Body) => {
      cases.forEach((each, index) => {
        declare(`${title} #${index}`, () => (Array.isArray(each) ? body(...each) : body(each)));
      });
    },
    skipIf: (skip: unknown): Declare => (skip ? withVariants(() => undefined) : declare),
  });
}

export const describe = withVariants((title, body) => {
  open.push({ title, before: [], after: [] });
  body();
  open.pop();
});

export const it = withVariants((title, body) => {
  const suites = [...open];
  const [fileName, ...titles] = suites.map((suite) => suite.title);
  const name = [...titles, title].join(' > ');
  tests.push({ id: String(tests.length), name, fileName, run: () => runTest(suites, body) });
});

export const beforeEach = (hook: Body) => open.at(-1)?.before.push(hook);
export const afterEach = (hook: Body) => open.at(-1)?.after.push(hook);
export const onTestFinished = (hook: Body) => whenFinished.push(hook);
