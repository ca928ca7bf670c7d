import type { Call } from '../../core/call.js';
import { ownerCanEnd, Lifetime } from '../../core/lifetime.js';
import type { Check } from '../checks.js';
import type { Cancel } from '../../foundation/clock.js';
import { attempt } from '../../foundation/warn.js';

const dropped = new FinalizationRegistry<Lifetime>((lifetime) => {
  lifetime.end();
});

/**
 * Calls `end` when the owner of a stream that no guard is reading expires, is revoked or aborts.
 * The stream is held weakly, since its caller may drop it: so `end` must not refer to it.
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
  const held = new WeakRef(stream);
  const cancel = (): void => {
    lifetime.end();
    dropped.unregister(lifetime);
  };
  const lifetime: Lifetime = new Lifetime(
    check,
    call,
    {
      fail(error) {
        cancel();
        const alive = held.deref();
        if (alive) attempt('Ending a stream', end.bind(undefined, alive, error));
      },
    },
    check.role !== 'scope',
  );
  dropped.register(stream, lifetime, lifetime);
  lifetime.start([], background);
  return cancel;
}
