import type { Ledger } from '../../core/ledger.js';
import { StreamGuard } from '../stream-guard.js';
import type { Call } from '../../core/call.js';
import { COMPLETED, type Adapter, type Ending } from '../../core/adapter.js';
import type { Check } from '../checks.js';
import { Opening } from '../opening.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { Queue } from '../../foundation/queue.js';
import { signalFor } from '../../identity/owner.js';
import { currentScope, inScope, type Scope } from '../../identity/scope.js';
import { warnOfFailedClose } from '../sources/clean-up.js';
import type { IteratorStep } from '../sources/source.js';
import { IteratorReader, type Openable, type ReadListener } from './iterator-reader.js';

/** What a generator's consumer sends back into it: `next(value)` or `throw(error)`. */
interface Message {
  readonly method: 'next' | 'throw';
  readonly argument: unknown;
}

/** A consumer's call that has not been answered yet. */
interface Request {
  readonly resolve: (step: IteratorStep | Promise<IteratorStep>) => void;
  readonly message: Message | undefined;
}

/**
 * How far a stream may be read ahead, once `used` elements have been delivered or dropped. A
 * consumer that wants only a few then costs one small call. The second step is one default batch.
 */
function readAheadLimit(used: number): number {
  return used < 16 ? 16 : used < 116 ? 100 : Infinity;
}

/** Whether a check judges nothing after the start. */
export function onlyPassesOn({ role }: Check): boolean {
  return role === 'start' || role === 'lifetime' || role === 'scope';
}

function messageTooLate({ name }: Check): ConfigurationError {
  return new ConfigurationError(
    `${name} concurrency`,
    'a value sent with next() to a generator that was read ahead, where it cannot arrive',
    'Use a rule that is not a bulk rule, with concurrency: 1.',
  );
}

/** Answers one iteration's `next`, `throw` and `return` through a guard. */
export class PullAdapter implements Adapter, ReadListener {
  readonly isPulled = true;
  private readonly requests = new Queue<Request>();
  private readonly createdAs = currentScope();
  private guard: StreamGuard | undefined;
  private owner: Scope;
  private reader: IteratorReader;
  private hasReadAhead = false;
  private elementsRead = 0;
  /**
   * Set while `request` looks for an element that can be delivered at once. `deliver` then puts it
   * in `immediateResult`.
   */
  private atOnce = false;
  private immediateResult: IteratorStep | undefined = undefined;
  /** The oldest request's message, until the source has it. */
  private message: Message | undefined;
  /** Whether the source has yet to react to a `throw`. */
  private throwing = false;
  private returnValue: unknown;
  private closing: Promise<void> | undefined;
  /** Whether `return()` is there to receive a failed clean-up. */
  private returning = false;
  private finished = false;
  /** How the stream ended, until a `next()` has been told. */
  private untold: Ending | undefined;

  constructor(
    private readonly source: Openable,
    private check: Check,
    private readonly callFor: (started: Scope) => Call,
    private readonly signal: AbortSignal | undefined,
    restart: boolean,
  ) {
    this.reader = new IteratorReader(source, this, restart);
  }

  /** Whether `next`, `throw` or `return` has been called. */
  get started(): boolean {
    return this.guard !== undefined || this.finished;
  }

  /** Whether the iteration has ended. */
  get over(): boolean {
    return this.finished;
  }

  get ready(): boolean {
    return this.atOnce || (this.requests.length > 0 && !this.message && !this.throwing);
  }

  get paused(): boolean {
    return this.ready && !this.hasRoom();
  }

  get ledger(): Ledger | undefined {
    return this.guard?.ledger;
  }

  /**
   * A check such as `preAuthorize` takes no `onDiscard`, so it uses its reader's. Any other check
   * keeps its elements to itself, since its rule may not have granted them.
   */
  discardTo(ledger: Ledger | undefined): void {
    if (ledger && !this.check.onDiscard && onlyPassesOn(this.check))
      this.check = { ...this.check, onDiscard: ledger.discard.bind(ledger) };
  }

  request(message: Message | undefined): Promise<IteratorStep> {
    if (this.finished) return this.tellEnding(message);
    if (
      !message &&
      !this.atOnce &&
      this.requests.length === 0 &&
      this.guard &&
      this.guard.held > 1
    ) {
      // With elements read ahead, most requests are answered at once and need
      // no place in the queue.
      this.atOnce = true;
      inScope(this.owner, deliverReady, this.guard);
      const step = this.immediateResult;
      this.atOnce = false;
      this.immediateResult = undefined;
      if (step) return Promise.resolve(step);
      if (this.over) return this.tellEnding(message);
    }
    return new Promise((resolve) => {
      this.requests.push({ resolve, message });
      if (this.requests.length > 1) return;
      if (!this.guard) {
        this.start(message);
        return;
      }
      this.message = message;
      this.guard.evaluation.enter(advance, this.guard);
    });
  }

  async return(value: unknown): Promise<IteratorStep> {
    this.untold = undefined;
    if (!this.finished) {
      this.returning = true;
      if (this.guard) this.guard.close();
      else this.closeSource();
      this.finish(undefined);
    }
    const { closing } = this;
    this.closing = undefined;
    await closing;
    return { done: true, value: await value };
  }

  openSource(): void {
    if (this.reader.over) this.reader = new IteratorReader(this.source, this, true);
  }

  closeSource(): void {
    this.throwing = false;
    if (this.reader.over) return;
    const closing = this.reader.close(this.returning);
    this.closing = this.returning ? closing : closing.catch(warnOfFailedClose);
  }

  guardIsIdle(): void {
    const { guard, message } = this;
    if (!guard || this.finished) return;
    if (message) this.send(guard, message);
    else if (this.needsInput(guard)) this.readOn(guard);
  }

  deliver(value: unknown): void {
    const { requests } = this;
    if (this.atOnce) {
      this.atOnce = false;
      this.immediateResult = { done: false, value };
      return;
    }
    requests.shift().resolve({ done: false, value });
    if (requests.length > 0) this.message = requests.peek().message;
  }

  end(ending: Ending): void {
    this.finish(ending);
  }

  yielded(value: unknown): void {
    const { guard } = this;
    if (!guard) return;
    this.throwing = false;
    this.elementsRead++;
    guard.push(value);
    // If it reads no further ahead, the guard must hear of that:
    // a partial batch then need not wait.
    if (this.needsInput(guard)) this.readOn(guard);
    else if (this.ready || this.message) guard.advance();
  }

  returned(value: unknown): void {
    this.throwing = false;
    this.returnValue = value;
    this.guard?.sourceEnded(COMPLETED);
  }

  threw(error: unknown): void {
    // The source has rethrown what the consumer threw into it,
    // so elements that were read ahead are dropped.
    if (this.throwing) this.guard?.fail(error);
    else this.guard?.sourceEnded({ failed: true, error });
  }

  private start(message: Message | undefined): void {
    const started = this.createdAs ?? currentScope();
    let call: Call;
    try {
      if (message?.method === 'throw') throw message.argument;
      call = this.callFor(started);
    } catch (error) {
      this.closeSource();
      this.finish({ failed: true, error });
      return;
    }
    Opening.checkStarted(this.check);
    const guard = (this.guard = new StreamGuard(this.check, call, this));
    inScope((this.owner = call.owner), () => {
      guard.start([this.signal, signalFor(call.owner, started), Opening.signalFor(call.owner)]);
    });
  }

  /** Whether fewer elements are waiting than it takes to keep the rule's calls busy. */
  private hasRoom(): boolean {
    const { held, evaluation, isHeavy } = this.guard as StreamGuard;
    if (isHeavy || (evaluation.full && held > 0)) return false;
    const limit = readAheadLimit(this.elementsRead - held);
    return held < Math.min(evaluation.readAhead, limit, this.check.maxPending);
  }

  private needsInput(guard: StreamGuard): boolean {
    return guard.sourceIsRunning && this.ready && this.hasRoom();
  }

  private readOn(guard: StreamGuard): void {
    if (this.reader.reading) return;
    this.hasReadAhead ||= guard.held > 0;
    this.reader.read();
  }

  private send(guard: StreamGuard, { method, argument }: Message): void {
    if (method === 'next' && this.hasReadAhead) guard.fail(messageTooLate(this.check));
    else if (!guard.sourceIsRunning) {
      this.message = undefined;
      if (method === 'throw') guard.fail(argument);
      else guard.advance();
    } else if (!this.reader.reading) {
      this.message = undefined;
      this.throwing = method === 'throw';
      this.reader.read(method, argument);
    }
  }

  private finish(ending: Ending | undefined): void {
    this.finished = true;
    this.untold = ending;
    // The first request's message, if any, has been dealt with unless it is still here.
    let { message } = this;
    while (this.requests.length > 0) {
      this.requests.shift().resolve(this.tellEnding(message));
      if (this.requests.length > 0) ({ message } = this.requests.peek());
    }
  }

  private async tellEnding(message: Message | undefined): Promise<IteratorStep> {
    const { untold } = this;
    this.untold = undefined;
    if (!this.returning) await this.closing;
    if (untold?.failed) throw untold.error;
    if (message?.method === 'throw') throw message.argument;
    if (message && untold && this.hasReadAhead) throw messageTooLate(this.check);
    return { done: true, value: untold && this.returnValue };
  }
}

function advance(guard: StreamGuard): void {
  guard.advance();
}

function deliverReady(guard: StreamGuard): void {
  guard.deliverReady();
}
