import { afterMicrotasks, now, startTimer, type Cancel } from '../foundation/clock.js';
import { LinkedList, type Linked } from '../foundation/linked-list.js';
import { mayBeVirtual } from '../foundation/virtual-clock.js';

/**
 * The deadlines that have no timer yet. They get one when this tick ends,
 * by when most have been cancelled.
 */
const withoutTimer = new LinkedList<Deadline>();
let timersAreDue = false;

/**
 * Calls `expire` after `timeoutMs` in which the backend has answered nothing. For a call, that time
 * runs from now. A question that waits behind other calls gives `stalledSince`, which returns a
 * later time whenever one of those calls is answered.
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
    if (mayBeVirtual()) this.setTimer();
    else {
      withoutTimer.add(this);
      if (!timersAreDue) afterMicrotasks(Deadline.setTimers);
      timersAreDue = true;
    }
  }

  private static readonly setTimers = (): void => {
    timersAreDue = false;
    for (let deadline = withoutTimer.first; deadline; deadline = withoutTimer.first) {
      withoutTimer.remove(deadline);
      deadline.setTimer();
    }
  };

  cancel(): void {
    if (this.cancelTimer) this.cancelTimer();
    else withoutTimer.remove(this);
  }

  private timeLeft(): number {
    const { stalledSince, timeoutMs } = this;
    return stalledSince ? Math.min(stalledSince() - now(), 0) + timeoutMs : timeoutMs;
  }

  private setTimer(): void {
    this.cancelTimer = startTimer(Math.max(0, this.timeLeft()), () => {
      if (this.stalledSince && this.timeLeft() > 0) this.setTimer();
      else this.expire();
    });
  }
}
