import { afterMicrotasks, now, startTimer, type Cancel } from '../foundation/clock.js';
import { LinkedList, type Linked } from '../foundation/linked-list.js';
import { mayBeVirtual } from '../foundation/virtual-clock.js';

/** Deadlines of this turn of the event loop. Most are met within it, and never need a timer. */
const unarmed = new LinkedList<Deadline>();
let arming = false;

/**
 * The one meaning of `timeoutMs`: that long with no sign of life. A call's own deadline runs from when
 * it was made. A wait behind other calls gives `stalledSince`, which moves on as those are answered.
 */
export class Deadline implements Linked<Deadline> {
  previous: Deadline | undefined = undefined;
  next: Deadline | undefined = undefined;
  private cancelTimer: Cancel | undefined = undefined;

  constructor(
    private readonly timeoutMs: number,
    private readonly expire: () => void,
    private readonly stalledSince?: () => number,
  ) {
    if (mayBeVirtual()) this.arm();
    else {
      unarmed.add(this);
      if (!arming) afterMicrotasks(Deadline.armAll);
      arming = true;
    }
  }

  private static readonly armAll = (): void => {
    arming = false;
    for (let deadline = unarmed.first; deadline; deadline = unarmed.first) {
      unarmed.remove(deadline);
      deadline.arm();
    }
  };

  cancel(): void {
    if (this.cancelTimer) this.cancelTimer();
    else unarmed.remove(this);
  }

  private timeLeft(): number {
    const { stalledSince, timeoutMs } = this;
    return stalledSince ? Math.min(stalledSince() - now(), 0) + timeoutMs : timeoutMs;
  }

  private arm(): void {
    this.cancelTimer = startTimer(Math.max(0, this.timeLeft()), () => {
      if (this.stalledSince && this.timeLeft() > 0) this.arm();
      else this.expire();
    });
  }
}
