import type { Call } from '../../core/call.js';
import { ownerCanEnd, Lifetime } from '../../core/lifetime.js';
import type { Check } from '../checks.js';
import type { Cancel } from '../../foundation/clock.js';
import { attempt } from '../../foundation/warn.js';
import { weakReferenceTo, whenFreed } from '../../foundation/weak.js';

const whenCollected = whenFreed((lifetime: Lifetime) => {
  lifetime.end();
});

/**
 * Watches a stream that no guard is reading, and calls `end` when its owner expires, is revoked or
 * aborts. The program may drop the stream, so it is held weakly, and `end` must not refer to it.
 */
export function watchUnread<T extends object>(
  stream: T,
  check: Check,
  { owner, method, origin }: Call,
  end: (stream: T, error: unknown) => void,
  background = true,
): Cancel | undefined {
  const call = { owner, method, origin, args: [], target: undefined };
  if (!ownerCanEnd(call) && !check.signal) return undefined;
  const weakStream = weakReferenceTo(stream);
  const cancel = (): void => {
    lifetime.end();
    whenCollected?.unregister(lifetime);
  };
  const lifetime: Lifetime = new Lifetime(
    check,
    call,
    {
      fail(error) {
        cancel();
        const alive = weakStream.deref();
        if (alive) attempt('Ending a stream', end.bind(undefined, alive, error));
      },
    },
    check.role !== 'scope',
  );
  whenCollected?.register(stream, lifetime, lifetime);
  lifetime.start([], background);
  return cancel;
}
