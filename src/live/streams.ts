import { Observable, type Observer } from 'rxjs';
import type { FilterCheck } from '../engine/check.js';
import type { RuleNode } from '../evaluation/evaluation.js';
import { Queue } from '../foundation/queue.js';
import { closeFailed } from '../sources/clean-up.js';
import { DONE, type Source, type Step } from '../sources/source.js';
import type { LiveSettings } from './settings.js';
import { View, type Input } from './view.js';

/** What an input keeps while its question is open. */
const INPUT_BYTES = 600;

/** The check that turns a view's inputs into its events. */
export function checkOfInputs({ check, fields }: LiveSettings): FilterCheck {
  const judge: RuleNode['judge'] = (input, evaluation) => (input as Input)(evaluation);
  const bytesPerQuestion =
    INPUT_BYTES + Math.max(check.rule.bytesPerQuestion, fields?.bytesPerQuestion ?? 0);
  return { ...check, rule: { ...check.rule, judge, bytesPerQuestion } };
}

/** The inputs of a view on an Observable of changes. */
export function pushedInputs(
  settings: LiveSettings,
  changes: Observable<unknown>,
): Observable<Input> {
  return new Observable((subscriber) => {
    const view = new View(settings, changes, subscriber);
    subscriber.add(() => void view.close().catch(closeFailed));
    view.start();
  });
}

/** Holds a view's inputs until they are read. The view sees to it that they are few. */
class Inbox implements Observer<Input> {
  private readonly steps = new Queue<Step | Promise<Step>>();
  private waiting: ((step: Step | Promise<Step>) => void) | undefined = undefined;

  next(value: Input): void {
    this.add({ done: false, value });
  }

  error(error: unknown): void {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as thrown
    const rejected = Promise.reject(error);
    // It may never be read.
    rejected.catch(() => undefined);
    this.add(rejected);
  }

  complete(): void {
    this.add(DONE);
  }

  read(): Promise<Step> {
    if (this.steps.length > 0) return Promise.resolve(this.steps.shift());
    return new Promise((resolve) => (this.waiting = resolve));
  }

  private add(step: Step | Promise<Step>): void {
    const { waiting } = this;
    this.waiting = undefined;
    if (waiting) waiting(step);
    else this.steps.push(step);
  }
}

/** The inputs of a view on an async iterable of changes. */
export function pulledInputs(settings: LiveSettings, changes: Source): Source {
  return {
    oneShot: changes.oneShot,
    get spent() {
      return changes.spent;
    },
    get holding() {
      return changes.holding;
    },
    protect: changes.protect.bind(changes),
    free: changes.free.bind(changes),
    open(restart) {
      const inbox = new Inbox();
      const view = new View(settings, changes, inbox, restart);
      view.start();
      return { steps: { next: () => inbox.read() }, doubtful: false, close: () => view.close() };
    },
  };
}
