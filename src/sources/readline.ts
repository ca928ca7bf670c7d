import { ReadStream } from 'node:fs';
import type { Interface } from 'node:readline';
import { hasMethods } from '../foundation/shapes.js';
import { cannotRestart, DONE, type Handling, type Steps } from './source.js';

/** Whether the value is a `readline` interface. */
export function isReadline(value: object): value is Interface {
  return hasMethods(value, 'question', 'prompt', 'close', 'on');
}

/** An interface reads from the moment it is made, and drops each line that finds no iterator. */
export function handleReadline(lines: Interface): Handling {
  let steps: Steps | undefined;
  const listen = (): Steps => (steps ??= lines[Symbol.asyncIterator]());
  let closed = false;
  const free = async (): Promise<void> => {
    closed = true;
    const input: unknown = Reflect.get(lines, 'input');
    const returned = steps?.return?.();
    lines.close();
    // Closing took the interface's error listener off an input that may still be opening.
    if (input instanceof ReadStream && Reflect.get(input, 'fd') !== 0) {
      input.on('error', () => undefined).destroy();
    }
    await returned;
  };
  return {
    buffer: listen,
    free,
    iterate(restart) {
      if (restart && closed) throw cannotRestart();
      const own = listen();
      return { next: () => own.next(), return: () => free().then(() => DONE) };
    },
  };
}
