import type { Call } from '../../core/call.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { isPlainPromise } from '../../foundation/type-checks.js';
import { cleanUpOrWarn } from './clean-up.js';
import type { Source } from './source.js';
import { isSource, ownSource } from './take.js';

/** The call of a secured function, or of another that returns a stream, such as a view's `load`. */
type Caller = Pick<Call, 'method' | 'serial'>;

/** For each stream that has one reader: the call that returned it. See `takeResult`. */
const recipients = new WeakMap<object, Caller & { readonly isUnwrapped: boolean }>();

/** Whether this call only passes on a stream that a call within it has returned. */
function passesOn(stream: object, { serial = 0 }: Caller): boolean {
  const first = recipients.get(stream);
  return first?.isUnwrapped === true && first.serial !== undefined && serial <= first.serial;
}

/**
 * The `Source` for a function's result. That belongs to the caller and is closed with the caller's
 * stream, so it is refused to a second caller. `isUnwrapped` says that the caller gets `stream`
 * itself, which an outer call may then return too.
 */
export function takeResult(stream: object, caller: Caller, isUnwrapped = false): Source {
  const source = ownSource(stream);
  if (!source.hasOneReader) return source;
  const { method = 'a function', serial } = caller;
  if (recipients.has(stream) && !passesOn(stream, caller)) {
    // The readers of one generator or Node stream would take each other's elements.
    const ifShared = source.oneShot
      ? ''
      : " For a feed that serves many readers, return Ix's defer(() => feed).";
    throw new ConfigurationError(
      `The result of ${method}`,
      'a stream that an earlier caller was given, and that can be read only once',
      `Return a new stream for each call, or a pooled one as { connection }.${ifShared}`,
    );
  }
  recipients.set(stream, { serial, isUnwrapped });
  return source;
}

/**
 * Frees a result that its caller will not receive, if it is a source or a Promise of one. A stream
 * that belongs to another caller is left alone.
 */
export function freeUnusedResult(value: unknown, caller: Caller): void {
  if (isPlainPromise(value)) {
    const free = (resolved: unknown): void => {
      freeUnusedResult(resolved, caller);
    };
    value.then(free, () => undefined);
  } else if (isSource(value)) {
    const first = recipients.get(value);
    if (first && first.serial !== caller.serial && !passesOn(value, caller)) return;
    cleanUpOrWarn(() => ownSource(value).free(true));
  }
}
