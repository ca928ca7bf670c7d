import { Socket } from 'node:net';
import type { Interface } from 'node:readline';
import { hasMethods } from '../../foundation/type-checks.js';
import { quietly } from './clean-up.js';
import { destroyStream, isNodeStream } from './node-stream.js';
import { cannotRestart, DONE, type Handling, type AnyIterator } from './source.js';

/** Whether the value is a `readline` interface. */
export function isReadline(value: object): value is Interface {
  return hasMethods(value, 'prompt', 'setPrompt', 'close', 'on');
}

/** An interface reads from the moment it is made, and drops each line that finds no iterator. */
export function handleReadline(lines: Interface): Handling {
  let steps: AnyIterator | undefined;
  const listen = (): AnyIterator => (steps ??= lines[Symbol.asyncIterator]());
  let closed = false;
  const free = async (): Promise<void> => {
    closed = true;
    const input: unknown = Reflect.get(lines, 'input');
    const returned = steps?.return?.();
    lines.close();
    // A terminal or a connection has other uses. Closing took the error listener off any other input.
    const twoWay = input instanceof Socket && input.writable;
    if (isNodeStream(input) && !twoWay && Reflect.get(input, 'fd') !== 0) {
      destroyStream(input.on('error', () => undefined));
    }
    await returned;
  };
  return {
    buffer: listen,
    free,
    iterate(restart) {
      if (restart && closed) throw cannotRestart();
      const own = listen();
      const failed = (error: unknown): never => {
        quietly(free);
        throw error;
      };
      return { next: () => own.next().catch(failed), return: () => free().then(() => DONE) };
    },
  };
}
