import { Socket } from 'node:net';
import type { Interface } from 'node:readline';
import { hasMethods } from '../../foundation/type-checks.js';
import { cleanUpOrWarn } from './clean-up.js';
import { destroyStream, isNodeStream } from './node-stream.js';
import { DONE, type SourceHandler, type AnyIterator } from './source.js';

/** Whether the value is a `readline` interface. */
export function isReadline(value: object): value is Interface {
  return hasMethods(value, 'prompt', 'setPrompt', 'close', 'on');
}

/**
 * Handles a `readline` interface. It reads from the moment it is made, and loses the lines that
 * come before it has an iterator, so `buffer` makes the iterator early. The interface is left open
 * unless `mayClose` is set.
 */
export function handleReadline(lines: Interface, mayClose: boolean): SourceHandler {
  let listening: AnyIterator | undefined;
  const listen = (): AnyIterator => (listening ??= lines[Symbol.asyncIterator]());
  const free = async (): Promise<void> => {
    const input: unknown = Reflect.get(lines, 'input');
    const returned = listening?.return?.();
    if (!mayClose) return;
    lines.close();
    // Destroy the input too, unless it is stdin or a connection, which have other uses. It needs a
    // new `error` listener, because `close` removed the interface's.
    const isWritableSocket = input instanceof Socket && input.writable;
    if (isNodeStream(input) && !isWritableSocket && Reflect.get(input, 'fd') !== 0) {
      destroyStream(input.on('error', () => undefined));
    }
    await returned;
  };
  return {
    oneShot: true,
    buffer: listen,
    free,
    iterate() {
      const iterator = listen();
      const freeAndThrow = (error: unknown): never => {
        cleanUpOrWarn(free);
        throw error;
      };
      return {
        next: () => iterator.next().catch(freeAndThrow),
        return: () => free().then(() => DONE),
      };
    },
  };
}
