import { syncBuiltinESMExports } from 'node:module';
import { ConfigurationError } from '../foundation/errors.js';

const MAX_TIMERS = 100_000;

/** Runs `setUp`, then every timer and Promise that follows from it, on a clock that starts at 0. */
export async function inVirtualTime(setUp: () => void): Promise<void> {
  const { install } = await import('@sinonjs/fake-timers').catch(() => {
    const fix = 'Run: npm install --save-dev @sinonjs/fake-timers';
    throw new ConfigurationError('marbleTest', 'no fake-timer library', fix);
  });
  const clock = install({
    now: 0,
    loopLimit: MAX_TIMERS,
    toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date'],
  });
  // So that named imports from node:timers/promises follow the clock too.
  syncBuiltinESMExports();
  try {
    setUp();
    await clock.runAllAsync();
  } finally {
    clock.uninstall();
    syncBuiltinESMExports();
  }
}
