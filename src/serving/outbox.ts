import { MemoryUsage, type MemoryUser } from '../streams/memory/budget.js';
import { afterMicrotasks } from '../foundation/clock.js';
import { Queue } from '../foundation/queue.js';

/** Frames are sent together up to about this size: a write costs more than a frame does. */
const CHUNK = 16_384;

const encoder = new TextEncoder();

/** What an outbox needs of whoever fills it. */
export interface OutboxWriter {
  /** Says that the client has taken something, or is waiting. */
  wanted(): void;
  /** Says that it has gone. */
  lost(): void;
  /** Says that the process cannot afford to wait for it. */
  cutOff(error: Error): void;
}

/** A response's body, and the text that its client has not taken yet. */
export class Outbox implements MemoryUser {
  readonly pace = 'behind';
  private readonly usage = new MemoryUsage(this);
  readonly body: ReadableStream<Uint8Array>;
  private controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  private readonly chunks = new Queue<Uint8Array>();
  private chunkBytes = 0;
  private text = '';
  private waiting = false;
  private flushing = false;
  private ended = false;

  constructor(private readonly sender: OutboxWriter) {
    const source = {
      start: (controller: ReadableStreamDefaultController<Uint8Array>) => {
        this.controller = controller;
      },
      pull: () => {
        this.waiting = true;
        this.flush();
        sender.wanted();
      },
      cancel: () => {
        this.drop();
        sender.lost();
      },
    };
    this.body = new ReadableStream(source, { highWaterMark: 0 });
  }

  /** About how many bytes are waiting. */
  get size(): number {
    return this.chunkBytes + this.text.length;
  }

  /** Whether less than one write is waiting. */
  get hasRoom(): boolean {
    return this.chunks.length === 0;
  }

  write(frame: string): void {
    this.text += frame;
    if (this.text.length >= CHUNK) {
      this.encodeText();
      this.flush();
    } else if (this.waiting && !this.flushing) {
      this.flushing = true;
      afterMicrotasks(() => {
        this.flushing = false;
        this.flush();
      });
    }
  }

  /** Ends the body, after what is waiting. */
  end(): void {
    this.ended = true;
    this.flush();
  }

  /** Forgets what is waiting. What has gone out ends with a whole frame. */
  clear(): void {
    this.chunks.clear();
    this.text = '';
    this.chunkBytes = 0;
    this.usage.set(0);
  }

  /** Breaks the body off, so that the server closes the connection. */
  abort(error: unknown): void {
    this.controller?.error(error);
    this.drop();
  }

  evict({ error }: { readonly error: Error }): void {
    this.sender.cutOff(error);
  }

  private drop(): void {
    this.controller = undefined;
    this.clear();
  }

  private encodeText(): void {
    const chunk = encoder.encode(this.text);
    this.text = '';
    this.chunks.push(chunk);
    this.chunkBytes += chunk.length;
  }

  private flush(): void {
    const { controller, chunks } = this;
    if (!controller) return;
    if (this.waiting && this.size > 0) {
      if (chunks.length === 0) this.encodeText();
      const chunk = chunks.shift();
      this.chunkBytes -= chunk.length;
      this.waiting = false;
      controller.enqueue(chunk);
    }
    if (this.ended && this.size === 0) {
      this.controller?.close();
      this.drop();
      // A single chunk is not counted: the process's list would keep an abandoned Response alive.
    } else this.usage.set(chunks.length > 1 ? this.chunkBytes : 0);
  }
}
