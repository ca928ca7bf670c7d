// This folder runs in browsers, so it must import nothing that needs Node.
import { createParser } from 'eventsource-parser';
import { ConnectionError, errorOfResponse, errorOfStatus, type Told } from './connection-error.js';

/** One attempt to read a stream of server-sent events. */
export interface Attempt {
  readonly request: (signal: AbortSignal) => Promise<Response>;
  /** The attempt ends if nothing at all comes for this long. */
  readonly silenceMs: number;
  readonly maxEventLength: number;
  readonly controller: AbortController;
  /** Gets the data of the events that came together. */
  onData(data: string[]): void;
  onRetry(ms: number): void;
}

/** Reads until the stream ends. Rejects for an error frame, or a response that is no stream. */
export async function readEvents(attempt: Attempt): Promise<undefined> {
  const { controller, silenceMs, maxEventLength } = attempt;
  let timer: ReturnType<typeof setTimeout> | undefined;
  // A `fetch` of the program's own may ignore the signal.
  let onAbort: (reason: unknown) => void = () => undefined;
  controller.signal.addEventListener('abort', () => {
    onAbort(controller.signal.reason);
  });
  const giveUp = (): void => {
    const problem = `was silent for ${silenceMs} ms. Keep silenceMs above two heartbeats`;
    controller.abort(new ConnectionError(problem, {}, 'reconnecting'));
  };
  const unlessSilent = <T>(work: Promise<T>): Promise<T> =>
    new Promise((resolve, reject) => {
      clearTimeout(timer);
      timer = setTimeout(giveUp, silenceMs);
      onAbort = reject;
      work.then(resolve, reject);
      controller.signal.throwIfAborted();
    });

  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  try {
    const response = await unlessSilent(attempt.request(controller.signal));
    const explains = !response.ok && response.headers.get('content-type')?.includes('json');
    const told = explains ? await unlessSilent(response.json()).catch(() => ({})) : {};
    if (!explains) reader = response.body?.getReader() as typeof reader;
    const error = errorOfResponse(response, told as Told);
    if (error) throw error;
    const [decoder, data, errors] = [new TextDecoder(), [] as string[], [] as string[]];
    const parser = createParser({
      onEvent: (event) => (event.event === 'error' ? errors : data).push(event.data),
      onRetry: attempt.onRetry.bind(attempt),
      maxBufferSize: maxEventLength,
      onError({ type }) {
        const problem = `has an event of over ${maxEventLength} characters. Raise maxEventLength`;
        if (type === 'max-buffer-size-exceeded') throw new ConnectionError(problem, {}, 'failed');
      },
    });
    while (reader) {
      const chunk = await unlessSilent(reader.read());
      if (chunk.done) return;
      parser.feed(decoder.decode(chunk.value, { stream: true }));
      if (data.length > 0) attempt.onData(data.splice(0));
      if (errors[0] !== undefined) throw errorOfStatus(JSON.parse(errors[0]) as Told);
    }
  } finally {
    clearTimeout(timer);
    reader?.cancel().catch(() => undefined);
    controller.abort();
  }
}
