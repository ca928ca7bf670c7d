import { isObservable } from 'rxjs';
import { readerOf, takeStream, type StreamReader } from '../adapters/stream-reader.js';
import type { ReadListener } from '../adapters/iterator-reader.js';
import type { FilterCheck } from '../checks.js';
import type { Call } from '../../core/call.js';
import { Context, type RuleContext } from '../../core/context.js';
import { Deadline } from '../../core/deadline.js';
import { failed, type Failed } from '../../core/verdict.js';
import { afterMicrotasks, now } from '../../foundation/clock.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { Queue } from '../../foundation/queue.js';
import { hasMethod, isThenable } from '../../foundation/type-checks.js';
import { throwConfigError } from '../../foundation/validate.js';
import { anonymous, internalsOf } from '../../identity/authentication.js';
import { inScope } from '../../identity/scope.js';
import { isCollection } from '../each/split.js';
import { closeFailed } from '../sources/clean-up.js';
import { discard, isSource } from '../sources/take.js';

/** How many rows of an async iterable are read before their turn. */
const READ_AHEAD = 1000;

const iterators = new WeakSet<object>();

function usedUp(): never {
  const fix = 'It would seem empty, and everything would be removed: make a new one for each load.';
  throw new ConfigurationError("liveView load's result", 'an iterator that was read before', fix);
}

/** What a load needs of its view. */
export interface Loading {
  /** Says that there are rows to take, or no more to come. */
  flow(): void;
  fail(error: unknown): void;
  giveUp(failure: Failed): void;
}

/** One run of `load`: reads whatever that gives, and hands the rows out one by one. */
export class Load implements ReadListener {
  private readonly rows = new Queue<unknown>();
  /** How many of the rows may be taken. */
  private readyRows = 0;
  private releasingRows = false;
  private feed: StreamReader | undefined = undefined;
  private context: Context | undefined = undefined;
  private deadline: Deadline | undefined = undefined;
  private heardAt = 0;
  private state: 'reading' | 'read' | 'closed' = 'reading';

  /** If changes are `pulled`, a row waits for those that were made before it to be read. */
  constructor(
    private readonly check: FilterCheck,
    private readonly call: Call,
    private readonly view: Loading,
    private readonly pulled: boolean,
  ) {}

  get hasRow(): boolean {
    return this.readyRows > 0;
  }

  /** Whether every row has been taken. */
  get done(): boolean {
    return this.state === 'read' && this.rows.length === 0 && !this.releasingRows;
  }

  start(load: (context: RuleContext) => unknown): void {
    const { call, check, view } = this;
    this.context = new Context(internalsOf(call.owner ?? anonymous).snapshot(), call);
    this.heardAt = now();
    const expire = (): void => {
      const problem = `liveView's load gave neither an entity nor its end for ${check.timeoutMs} ms.`;
      const fix = 'Check its backend, see that its stream completes, or raise timeoutMs.';
      view.giveUp(failed('TIMEOUT', `${problem} ${fix}`));
    };
    // A load that is ahead of its view is not stalled.
    const stalledSince = (): number => (this.rows.length < READ_AHEAD ? this.heardAt : Infinity);
    this.deadline = new Deadline(check.timeoutMs, expire, stalledSince);
    this.attempt(() => load(this.context as Context));
  }

  take(): unknown {
    this.readyRows--;
    if (this.rows.length === READ_AHEAD) this.heardAt = now();
    const row = this.rows.shift();
    this.readOn();
    return row;
  }

  yielded(row: unknown): void {
    if (this.state !== 'reading') return;
    this.heardAt = now();
    this.rows.push(row);
    const { maxPending } = this.check;
    if (this.feed?.pulled === false && this.rows.length > maxPending) {
      const problem = `liveView's load has more than ${maxPending} entities waiting.`;
      const fix = 'Narrow its query, have it give an async iterable, or raise maxPending.';
      this.view.giveUp(failed('BACKLOG_FULL', `${problem} ${fix}`));
      return;
    }
    this.readOn();
    this.releaseRows();
  }

  returned(): void {
    if (this.state !== 'reading') return;
    this.state = 'read';
    this.deadline?.cancel();
    this.releaseRows();
  }

  threw(error: unknown): void {
    if (this.state === 'reading') this.view.fail(error);
  }

  close(): void {
    const wasReading = this.state === 'reading';
    this.state = 'closed';
    this.readyRows = 0;
    this.rows.clear();
    this.deadline?.cancel();
    this.feed?.close().catch(closeFailed);
    if (wasReading && this.context) Context.abort(this.context);
  }

  private attempt(give: () => unknown): void {
    try {
      this.receive(give());
    } catch (error) {
      this.threw(error);
    }
  }

  private receive(given: unknown): void {
    const { owner } = this.call;
    // A query builder is a stream and a thenable at once. It is awaited, as `await` would do.
    if (isThenable(given)) {
      const arrived = (value: unknown): void => {
        inScope(owner, this.attempt.bind(this), () => value);
      };
      Promise.resolve(given).then(arrived, this.threw.bind(this));
    } else if (this.state === 'closed') discard(given);
    else if (isObservable(given) || isSource(given)) {
      this.feed = readerOf(takeStream(given, usedUp), this, owner);
      this.feed.more();
    } else if (hasMethod(given, Symbol.iterator)) {
      if (iterators.has(given as object)) usedUp();
      if (hasMethod(given, 'next')) iterators.add(given as object);
      // Copied at once: the program may change its collection while the rows are judged.
      const rows = isCollection(given) ? (given as unknown[]).values() : (given as unknown[]);
      for (const row of rows) this.rows.push(row);
      this.returned();
    } else {
      const fix = 'Return the entities: a collection, a stream, or a Promise of either.';
      throwConfigError("liveView load's result", given, fix);
    }
  }

  private readOn(): void {
    if (this.rows.length < READ_AHEAD) this.feed?.more();
  }

  private releaseRows(): void {
    if (this.releasingRows) return;
    const release = (): void => {
      this.releasingRows = false;
      this.readyRows = this.rows.length;
      this.view.flow();
    };
    this.releasingRows = this.pulled;
    if (this.pulled) afterMicrotasks(release);
    else release();
  }
}
