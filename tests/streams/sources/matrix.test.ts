import { EventEmitter, on, once } from 'node:events';
import { createReadStream, opendirSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { PassThrough } from 'node:stream';
import { PubSub } from 'graphql-subscriptions';
import ts from 'typescript';
import { sourceMatrix } from '../../support/source-matrix.js';

const error = new Error('broken');
const MISSING = new URL('no-such-file', import.meta.url);

async function* native(state, broken) {
  state.open = true;
  try {
    if (broken) throw state.error;
    for (;;) {
      yield 'element';
      await state.wait();
    }
  } finally {
    state.open = false;
  }
}

const { outputText } = ts.transpileModule(String(native), {
  compilerOptions: { target: 'es2017' },
});
// eslint-disable-next-line @typescript-eslint/no-implied-eval -- the compiler's own output is the point
const compiled = new Function(`${outputText}; return native;`)();

const generator = (generate) => (broken) => {
  const emitter = new EventEmitter();
  const state = { open: false, error, wait: () => once(emitter, 'x') };
  return {
    error,
    stubborn: true,
    open: () => generate(state, broken),
    send: () => emitter.emit('x'),
    released: () => !state.open,
  };
};

function events(broken) {
  const emitter = new EventEmitter();
  const send = () => emitter.emit('x', 'element');
  const open = () => {
    const iterator = on(emitter, 'x');
    if (broken) emitter.emit('error', error);
    else send();
    return iterator;
  };
  return { error, open, send, released: () => emitter.eventNames().length === 0 };
}

function nodeStream(broken) {
  let stream;
  const send = () => stream.destroyed || stream.write('element\n');
  const open = () => {
    stream = broken ? createReadStream(MISSING) : new PassThrough();
    if (!broken) send();
    return stream;
  };
  return { error: { code: 'ENOENT' }, open, send, released: () => stream.destroyed };
}

function cursor(broken) {
  const emitter = new EventEmitter();
  let closed = false;
  const open = () => ({
    async close() {
      closed = true;
      emitter.emit('x');
    },
    async *[Symbol.asyncIterator]() {
      try {
        if (broken) throw error;
        while (!closed) {
          yield 'element';
          await once(emitter, 'x');
        }
      } finally {
        await this.close();
      }
    },
  });
  return { error, open, send: () => emitter.emit('x'), released: () => closed };
}

sourceMatrix({
  'a generator': generator(native),
  'a compiled generator': generator(compiled),
  'events.on': events,
  'a Node stream': nodeStream,
  'a closeable cursor': cursor,

  readline(broken) {
    const source = nodeStream(broken);
    let closed = false;
    const open = () => {
      const input = broken ? source.open() : new PassThrough();
      // Written a moment later, as a file would be: an interface drops what comes before its reader.
      source.send = () => broken || input.write('element\n');
      setImmediate(source.send);
      return createInterface({ input }).on('close', () => (closed = true));
    };
    return { ...source, open, send: () => source.send(), released: () => closed };
  },

  'a web stream'(broken) {
    let controller;
    let cancelled = false;
    const send = () => cancelled || controller.enqueue('element');
    const start = (given) => {
      controller = given;
      if (broken) controller.error(error);
      else send();
    };
    const open = () => new ReadableStream({ start, cancel: () => void (cancelled = true) });
    return { error, open, send, released: () => cancelled };
  },

  'graphql-subscriptions'(broken) {
    const emitter = new EventEmitter();
    const pubsub = new PubSub({ eventEmitter: emitter });
    const send = () => void pubsub.publish('x', 'element');
    emitter.once('newListener', () => setImmediate(send));
    if (broken) pubsub.subscribe = () => Promise.reject(error);
    const open = () => pubsub.asyncIterableIterator('x');
    return { error, open, send, released: () => emitter.listenerCount('x') === 0 };
  },

  'fs.Dir'(broken) {
    let dir;
    const open = () => {
      dir = opendirSync(new URL('..', import.meta.url));
      if (broken) dir.closeSync();
      return dir;
    };
    const released = async () => {
      try {
        // Not `read`, which ends the process if it is queued behind a `close`.
        dir.readSync();
        return false;
      } catch ({ code }) {
        return code === 'ERR_DIR_CLOSED';
      }
    };
    return { error: { code: 'ERR_DIR_CLOSED' }, open, released };
  },
});
