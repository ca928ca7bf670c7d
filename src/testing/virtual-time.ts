import { syncBuiltinESMExports } from 'node:module';
import { isError } from '../foundation/built-ins.js';
import { ConfigurationError } from '../foundation/errors.js';

const MAX_TIMERS = 100_000;

function explainEndlessRun(error: unknown): never {
  if (!isError(error) || !error.message.includes(`${MAX_TIMERS} timers`)) throw error;
  const fix = "End a stream that repeats, as everyMs does: expectStream(stream, '^---!').";
  throw new ConfigurationError('marbleTest', `over ${MAX_TIMERS} timers`, fix);
}

/** Runs `setUp`, then every timer and Promise that follows from it, on a clock that starts at 0. */
export async function inVirtualTime(setUp: () => void): Promise<void> {
  const { install } = await import('@sinonjs/fake-timers').catch(() => {
    const fix = 'Run: npm install --save-dev @sinonjs/fake-timers';
    throw new ConfigurationError('marbleTest', 'no fake-timer library', fix);
  });
  if ('clock' in setTimeout) {
    const fix = "Await each marbleTest, and turn off your test runner's fake timers.";
    throw new ConfigurationError('marbleTest', 'a clock that is already fake', fix);
  }
  const clock = install({
    now: 0,
    loopLimit: MAX_TIMERS,
    toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date'],
  });
  // So that named imports from node:timers/promises follow the clock too.
  syncBuiltinESMExports();
  try {
    setUp();
    await clock.runAllAsync().catch(explainEndlessRun);
  } finally {
    clock.uninstall();
    syncBuiltinESMExports();
  }
}
