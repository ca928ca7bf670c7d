import { MemoryUsage, type MemoryUser } from '../streams/memory/budget.js';
import { afterMicrotasks } from '../foundation/clock.js';
import { Queue } from '../foundation/queue.js';

/**
 * Frames are joined into chunks of about this size, since a write costs more than making a frame.
 */
const CHUNK_SIZE = 16_384;

const encoder = new TextEncoder();
let lastChunk: { readonly text: string; readonly bytes: Uint8Array } | undefined;

/** Clients that get the same events have the same chunks, one after another, and share the bytes. */
function bytesOf(text: string): Uint8Array {
  if (!lastChunk) afterMicrotasks(() => (lastChunk = undefined));
  // The length is 0 if a reader has transferred the bytes.
  if (text !== lastChunk?.text || lastChunk.bytes.length === 0)
    lastChunk = { text, bytes: encoder.encode(text) };
  return lastChunk.bytes;
}

/** What a `ResponseBody` tells the code that writes to it. */
export interface BodyWriter {
  /** The client has taken a chunk, or is waiting for one. */
  clientIsReady(): void;
  /** The client has taken the last chunk. */
  clientHasAll(): void;
  /** The client has disconnected. */
  clientHasGone(): void;
  /** The process is short of memory, and this client's unread chunks must go. */
  dropSlowClient(error: Error): void;
}

/** A response's body, and the text that its client has not taken yet. */
export class ResponseBody implements MemoryUser {
  readonly pace = 'behind';
  private readonly usage = new MemoryUsage(this);
  readonly stream: ReadableStream<Uint8Array>;
  private controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  private readonly chunks = new Queue<Uint8Array>();
  private chunkBytes = 0;
  private text = '';
  private clientIsWaiting = false;
  private flushIsScheduled = false;
  private ended = false;

  constructor(private readonly writer: BodyWriter) {
    const source = {
      start: (controller: ReadableStreamDefaultController<Uint8Array>) => {
        this.controller = controller;
      },
      pull: () => {
        this.clientIsWaiting = true;
        this.flush();
        writer.clientIsReady();
      },
      cancel: () => {
        this.drop();
        writer.clientHasGone();
      },
    };
    this.stream = new ReadableStream(source, { highWaterMark: 0 });
  }

  /** About how many bytes are waiting. */
  get size(): number {
    return this.chunkBytes + this.text.length;
  }

  /** Whether less than one full chunk is waiting. */
  get hasRoom(): boolean {
    return this.chunks.length === 0;
  }

  write(frame: string | Uint8Array): void {
    const isText = typeof frame === 'string';
    if (isText) this.text += frame;
    if (!isText || this.text.length >= CHUNK_SIZE) {
      this.encodeText();
      if (!isText) this.addChunk(frame);
      this.flush();
    } else if (this.clientIsWaiting && !this.flushIsScheduled) {
      this.flushIsScheduled = true;
      afterMicrotasks(() => {
        this.flushIsScheduled = false;
        this.flush();
      });
    }
  }

  /** Ends the body, after what is waiting. */
  end(): void {
    this.ended = true;
    this.flush();
  }

  /**
   * Discards the unsent text. A chunk never ends inside a frame, so the client has whole frames.
   */
  clear(): void {
    this.chunks.clear();
    this.text = '';
    this.chunkBytes = 0;
    this.usage.set(0);
  }

  /** Fails the body's stream, so that the server closes the connection. */
  abort(error: unknown): void {
    this.controller?.error(error);
    this.drop();
  }

  evict({ error }: { readonly error: Error }): void {
    this.writer.dropSlowClient(error);
  }

  private drop(): void {
    this.controller = undefined;
    this.clear();
  }

  private encodeText(): void {
    this.addChunk(bytesOf(this.text));
    this.text = '';
  }

  private addChunk(chunk: Uint8Array): void {
    if (chunk.length === 0) return;
    this.chunks.push(chunk);
    this.chunkBytes += chunk.length;
  }

  private flush(): void {
    const { controller, chunks } = this;
    if (!controller) return;
    if (this.clientIsWaiting && this.size > 0) {
      if (chunks.length === 0) this.encodeText();
      const chunk = chunks.shift();
      this.chunkBytes -= chunk.length;
      this.clientIsWaiting = false;
      controller.enqueue(chunk);
    }
    if (this.ended && this.size === 0) {
      this.controller?.close();
      this.drop();
      this.writer.clientHasAll();
      // A single chunk is not counted: the process's list would keep an abandoned Response alive.
    } else this.usage.set(chunks.length > 1 ? this.chunkBytes : 0);
  }
}
