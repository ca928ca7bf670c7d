// Safety net. With no `maxBufferedBytes`, it tells a client that has stopped reading from one that is
// catching up with a burst, by whether the client takes anything. All that it does is cut off sooner.
// It catches: a client that is over 8 MiB behind, and is idle or gains nothing in a second.
// It misses: a client on a slow link, which it may take for one that has stopped.
// The sound form is `maxBufferedBytes`, or an async iterable, which waits for its client.
import { failed } from '../core/verdict.js';
import { startTimer, type Cancel } from '../foundation/clock.js';

const DEFAULT_BYTES = 8 * 2 ** 20;
/** By default, a client that is catching up may be this far behind. A live view's load is one burst. */
const DEFAULT_BURST_BYTES = 64 * 2 ** 20;
/** From this size on, a timer watches whether the client takes anything. Below it, none is needed. */
const WATCH_FROM_BYTES = DEFAULT_BYTES / 2;
const CHECK_EVERY_MS = 1000;

/** Decides when a client has fallen too far behind an Observable, which cannot wait for it. */
export class BufferLimit {
  private cancelCheck: Cancel | undefined = undefined;
  private cancelIdleWatch: Cancel | undefined = undefined;
  /** Set if the client took nothing for a turn of the event loop, until it takes something. */
  private isIdle = false;

  /** `maxBytes` is the option `maxBufferedBytes`. If it is given, no burst may pass it. */
  constructor(
    private readonly name: string,
    private readonly maxBytes: number | undefined,
    private readonly body: { readonly size: number },
    private readonly cutOff: (error: Error) => void,
  ) {}

  /** Whether another frame may be written. If not, it has cut the client off. */
  admits(): boolean {
    const { size } = this.body;
    // While `checkLater` is measuring the client's progress, it alone decides that the client is slow.
    const mayCatchUp = this.cancelCheck !== undefined || !this.isIdle;
    const most = this.maxBytes ?? (mayCatchUp ? DEFAULT_BURST_BYTES : DEFAULT_BYTES);
    if (size > most) this.exceeded(most);
    else if (this.maxBytes === undefined && size > WATCH_FROM_BYTES) {
      this.cancelIdleWatch ??= startTimer(0, () => (this.isIdle = true), true);
      // The first check only takes the size: until the burst is over, the client can take nothing.
      if (size > DEFAULT_BYTES && !this.cancelCheck) this.checkLater(Infinity);
    }
    return size <= most;
  }

  /** Called when the client asks for more, which shows that it is not idle. */
  clientIsReady(): void {
    this.cancelIdleWatch?.();
    this.cancelIdleWatch = undefined;
    this.isIdle = false;
  }

  close(): void {
    this.cancelCheck?.();
    this.cancelIdleWatch?.();
  }

  private checkLater(sizeBefore: number): void {
    const check = (): void => {
      const { size } = this.body;
      this.cancelCheck = undefined;
      if (size <= DEFAULT_BYTES) return;
      if (size < sizeBefore) this.checkLater(size);
      else this.exceeded(DEFAULT_BYTES);
    };
    this.cancelCheck = startTimer(sizeBefore === Infinity ? 0 : CHECK_EVERY_MS, check, true);
  }

  private exceeded(bytes: number): void {
    const problem = `A client of ${this.name} is more than ${bytes} bytes behind.`;
    const fix = 'Serve an async iterable, which waits for it, or raise maxBufferedBytes.';
    this.cutOff(failed('BACKLOG_FULL', `${problem} ${fix}`).error);
  }
}
