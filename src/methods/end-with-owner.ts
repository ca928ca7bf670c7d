import type { Readable } from 'node:stream';
import { watchUnread } from '../streams/adapters/unread.js';
import type { Call } from '../core/call.js';
import { destroyWithError, handleUnheardErrors } from '../streams/sources/node-wrapper.js';
import { LIFETIME } from '../streams/lifetime-check.js';

/**
 * Ends a Node stream with its owner, whatever it has buffered and whether or not it is being read.
 */
export function endWithOwner(stream: Readable, call: Call): void {
  handleUnheardErrors(stream);
  let stopWatching = watchUnread(stream, LIFETIME, call, destroyWithError);
  if (!stopWatching) return;
  // While nobody reads the stream, the timer for the owner's expiry does not keep the process
  // alive. When the first reader comes, the watch is restarted with a timer that does.
  const onNewListener = (event: unknown): void => {
    if (event !== 'data' && event !== 'readable') return;
    stream.removeListener('newListener', onNewListener);
    stopWatching?.();
    if (!stream.destroyed)
      stopWatching = watchUnread(stream, LIFETIME, call, destroyWithError, false);
  };
  stream.on('newListener', onNewListener).once('close', () => stopWatching?.());
}
