import { Readable } from 'node:stream';
import { ownSource } from '../streams/sources/take.js';

/**
 * Whether an error of this stream would end the process. A server's request is safe: it emits
 * errors only if someone listens.
 */
function hasNoErrorListener(argument: unknown): argument is Readable {
  return (
    argument instanceof Readable &&
    argument.listenerCount('error') === 0 &&
    !argument.destroyed &&
    !('httpVersion' in argument)
  );
}

/**
 * While a call waits for its rule, the body has not yet added error listeners to its stream
 * arguments, so an error in one would end the process. This listens in the meantime, and returns a
 * body that throws that error.
 */
export function catchArgumentErrors<C>(
  args: readonly unknown[],
  body: (call: C) => unknown,
): typeof body {
  if (!args.some(hasNoErrorListener)) return body;
  const streams = args.filter(hasNoErrorListener);
  for (const stream of streams) ownSource(stream).protect(false);
  return (call) => {
    for (const { errored } of streams) if (errored) throw errored;
    return body(call);
  };
}
