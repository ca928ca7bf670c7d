import { Readable } from 'node:stream';
import { takeSource } from '../streams/sources/take.js';

/** A server's request emits no error unless someone listens. */
function isUnwatched(argument: unknown): argument is Readable {
  return (
    argument instanceof Readable &&
    argument.listenerCount('error') === 0 &&
    !argument.destroyed &&
    !('httpVersion' in argument)
  );
}

/**
 * A body that waits for its grant is not there yet to hear a stream argument fail, which would end
 * the process. This listens in its place, and gives a body that fails with what was heard.
 */
export function mindStreams<C>(args: readonly unknown[], body: (call: C) => unknown): typeof body {
  if (!args.some(isUnwatched)) return body;
  const streams = args.filter(isUnwatched);
  for (const stream of streams) takeSource(stream).protect(false);
  return (call) => {
    for (const { errored } of streams) if (errored) throw errored;
    return body(call);
  };
}
