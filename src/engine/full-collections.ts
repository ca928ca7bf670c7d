import { clearInterval, setInterval } from 'node:timers';
// As a whole, since not every runtime has `GCProfiler`.
import v8 from 'node:v8';

/** A profiler's records pile up outside the heap until they are read. */
const READ_EVERY_MS = 10_000;

/**
 * Tells what full garbage collections leave on the heap. The heap's size cannot tell that, and an
 * observer hears of them only between turns of the event loop, which a flood may never allow.
 */
export class FullCollections {
  private profiler: v8.GCProfiler | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private left: number | undefined = undefined;

  /** The bytes that the latest one left, if one has run since the last call. The first call starts to listen. */
  next(): number | undefined {
    this.timer ??= setInterval(this.read.bind(this), READ_EVERY_MS).unref();
    this.read();
    const { left } = this;
    this.left = undefined;
    return left;
  }

  stop(): void {
    if (!this.timer) return;
    clearInterval(this.timer);
    this.profiler?.stop();
    this.profiler = this.timer = this.left = undefined;
  }

  private read(): void {
    try {
      for (const { gcType, afterGC } of this.profiler?.stop().statistics ?? []) {
        if (gcType === 'MarkSweepCompact') this.left = afterGC.heapStatistics.usedHeapSize;
      }
      this.profiler ??= new v8.GCProfiler();
      this.profiler.start();
    } catch {
      // The books alone decide there.
      this.profiler = undefined;
    }
  }
}
