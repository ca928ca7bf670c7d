// This folder runs in browsers, so it must import nothing that needs Node.
import { createParser } from 'eventsource-parser';

/** One attempt to read a stream of server-sent events. */
export interface Attempt {
  readonly request: (signal: AbortSignal) => Promise<Response>;
  /** The attempt ends if nothing at all comes for this long. */
  readonly silenceMs: number;
  readonly controller: AbortController;
  /** Gets the data of the events that came together. */
  onData(data: string[]): void;
  onRetry(ms: number): void;
}

/** Reads until the stream ends. Gives the status of the response, or of its error frame. */
export async function readEvents(attempt: Attempt): Promise<unknown> {
  const { controller, silenceMs } = attempt;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const expectSomething = (): void => {
    clearTimeout(timer);
    timer = setTimeout(controller.abort.bind(controller, undefined), silenceMs);
  };
  // A `fetch` of the program's own may ignore the signal.
  let onAbort: (reason: unknown) => void = () => undefined;
  controller.signal.addEventListener('abort', () => {
    onAbort(controller.signal.reason);
  });
  const unlessAborted = <T>(work: Promise<T>): Promise<T> =>
    new Promise((resolve, reject) => {
      onAbort = reject;
      work.then(resolve, reject);
      controller.signal.throwIfAborted();
    });

  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  try {
    expectSomething();
    const response = await unlessAborted(attempt.request(controller.signal));
    reader = response.body?.getReader() as typeof reader;
    if (response.status !== 200 || !reader) return response.status;
    const [decoder, data, errors] = [new TextDecoder(), [] as string[], [] as string[]];
    const parser = createParser({
      onEvent: (event) => (event.event === 'error' ? errors : data).push(event.data),
      onRetry: attempt.onRetry.bind(attempt),
    });
    for (;;) {
      expectSomething();
      const chunk = await unlessAborted(reader.read());
      if (chunk.done) return response.status;
      parser.feed(decoder.decode(chunk.value, { stream: true }));
      if (data.length > 0) attempt.onData(data.splice(0));
      if (errors[0] !== undefined) return (JSON.parse(errors[0]) as { status?: unknown }).status;
    }
  } finally {
    clearTimeout(timer);
    reader?.cancel().catch(() => undefined);
    controller.abort();
  }
}
