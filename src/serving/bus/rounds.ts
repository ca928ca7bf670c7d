import { startTimer, type Cancel } from '../../foundation/clock.js';

const MOST_STEPS = 256;
const LEAST_STEP_MS = 100;
/** The fractional parts of its multiples are spread evenly, however few of them one takes. */
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

/** Runs each task once in every `roundMs`, with the tasks spread evenly over that time. */
export class Rounds {
  /** The tasks of each step. The next step is the first. */
  private readonly steps: Set<() => void>[];
  private added = 0;
  private cancelTimer: Cancel | undefined;

  constructor(private readonly roundMs: number) {
    const length = Math.min(MOST_STEPS, Math.ceil(roundMs / LEAST_STEP_MS));
    this.steps = Array.from({ length }, () => new Set());
    this.wait();
  }

  /** `task` must not throw. It first runs within `roundMs`. */
  add(task: () => void): Cancel {
    const position = Math.floor(((this.added++ * GOLDEN_RATIO) % 1) * this.steps.length);
    const step = this.steps.at(-1 - position)?.add(task);
    return () => step?.delete(task);
  }

  close(): void {
    this.cancelTimer?.();
  }

  private wait(): void {
    this.cancelTimer = startTimer(this.roundMs / this.steps.length, this.step.bind(this), true);
  }

  private step(): void {
    this.wait();
    const tasks = this.steps.shift() as Set<() => void>;
    this.steps.push(tasks);
    for (const task of [...tasks]) task();
  }
}
