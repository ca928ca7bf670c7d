import { isObservable } from 'rxjs';
import { readerOf, takeStream, type StreamReader } from '../adapters/stream-reader.js';
import type { ReadListener } from '../adapters/iterator-reader.js';
import type { FilterCheck } from '../checks.js';
import type { Call } from '../../core/call.js';
import { Context } from '../../core/context.js';
import { Deadline } from '../../core/deadline.js';
import { failed, timeout, type Failed } from '../../core/verdict.js';
import { afterMicrotasks, now } from '../../foundation/clock.js';
import { ConfigurationError } from '../../foundation/errors.js';
import { Queue } from '../../foundation/queue.js';
import { GUARDED, hasMethod, isThenable } from '../../foundation/type-checks.js';
import { throwConfigError } from '../../foundation/validate.js';
import { anonymous, internalsOf } from '../../identity/authentication.js';
import { inScope } from '../../identity/scope.js';
import { isCollection } from '../each/members.js';
import { MemoryUsage, type MemoryUser } from '../memory/budget.js';
import { ElementSize } from '../memory/element-size.js';
import { warnOfFailedClose } from '../sources/clean-up.js';
import type { EntityKey } from '../recheck-keys.js';
import { isIx } from '../sources/ix-iterable.js';
import { freeUnusedResult } from '../sources/recipient.js';
import type { Source } from '../sources/source.js';
import { isSource, ownSource } from '../sources/take.js';
import type { LoadContext } from './settings.js';

/** How many rows are read from an async iterable before the view takes them. */
const READ_AHEAD = 1000;

const usedIterators = new WeakSet<object>();

function throwUsedUp(): never {
  const fix = 'It would seem empty, and everything would be removed: make a new one for each load.';
  throw new ConfigurationError("liveView load's result", 'an iterator that was read before', fix);
}

function takeRows(stream: object): Source {
  const source = ownSource(stream);
  if (source.readingStarted || usedIterators.has(stream)) throwUsedUp();
  // An Ix iterable does not tell whether it wraps an iterator.
  if (isIx(stream) && !(GUARDED in stream)) usedIterators.add(stream);
  return source;
}

/** What a load needs of its view. */
export interface LoadListener {
  /** Called when there are rows to take, or when the load has ended. */
  advance(): void;
  /** Called when the next load in the `queue` may start. */
  endTurn(): void;
  fail(error: unknown): void;
  /** Like `fail`, and also reports the failure to the audit. */
  reportAndFail(failure: Failed): void;
}

/** One call of the `load` option. It reads the result, and hands out the rows one by one. */
export class Load implements ReadListener, MemoryUser {
  readonly pace = 'behind';
  private readonly usage = new MemoryUsage(this);
  private readonly rowSize = new ElementSize();
  private readonly rows = new Queue<unknown>();
  private rowsAdded = 0;
  /** The last two rows, from which `rowSize` takes its samples. */
  private readonly newest: unknown[] = [];
  private readonly sample = (index: number): unknown => this.newest[index % 2];
  /** How many of the rows may be taken. */
  private readyRows = 0;
  private releasingRows = false;
  private reader: StreamReader | undefined = undefined;
  private context: Context | undefined = undefined;
  private deadline: Deadline | undefined = undefined;
  private lastRowAt = 0;
  private state: 'reading' | 'read' | 'closed' = 'reading';

  /**
   * An async iterable delivers a change some microtasks after it was made. So with
   * `changesArePulled`, rows wait until the end of the tick, and the view first sees the changes
   * made before them.
   */
  constructor(
    private readonly check: FilterCheck,
    private readonly call: Call,
    private readonly view: LoadListener,
    private readonly changesArePulled: boolean,
  ) {}

  get hasRow(): boolean {
    return this.readyRows > 0;
  }

  /** Whether it reads no further until the view takes a row. */
  get isPaused(): boolean {
    return this.reader?.isPulled === true && this.rows.length >= READ_AHEAD;
  }

  /** Whether every row has been taken. */
  get done(): boolean {
    return this.state === 'read' && this.rows.length === 0 && !this.releasingRows;
  }

  start(
    load: (context: LoadContext) => unknown,
    keys: EntityKey[] | undefined,
    isQueued: boolean,
  ): void {
    const { call, check, view } = this;
    const context = (this.context = new Context(
      internalsOf(call.owner ?? anonymous).snapshot(),
      call,
    ));
    this.lastRowAt = now();
    const expire = (): void => {
      const problem = `liveView's load gave neither an entity nor its end for ${check.timeoutMs} ms.`;
      const fix = 'Check its backend, see that its stream completes, or raise timeoutMs.';
      const ifMany = isQueued
        ? ''
        : ' If many views load at once, give them one loadQueue as queue.';
      view.reportAndFail(timeout(problem, fix + ifMany));
    };
    // With `READ_AHEAD` rows waiting, the load is waiting for the view, so it cannot time out.
    const stalledSince = (): number => (this.rows.length < READ_AHEAD ? this.lastRowAt : Infinity);
    this.deadline = new Deadline(check.timeoutMs, expire, stalledSince);
    const { authentication, args, target } = context;
    const given = {
      authentication,
      args,
      target,
      keys,
      get signal(): AbortSignal {
        return context.signal;
      },
    };
    this.receiveOrFail(() => load(Object.freeze(given)));
  }

  take(): unknown {
    this.readyRows--;
    if (this.rows.length === READ_AHEAD) this.lastRowAt = now();
    const row = this.rows.shift();
    if (this.rows.length === 0) this.usage.set(0);
    this.readAhead();
    return row;
  }

  /** Tells the process's budget what its rows take, if they wait for the client. */
  countRows(isClientSlow: boolean): void {
    this.usage.set(isClientSlow ? this.rows.length * this.rowSize.average : 0);
  }

  evict(failure: Failed): void {
    this.view.reportAndFail(failure);
  }

  yielded(row: unknown): void {
    if (this.state !== 'reading') return;
    this.lastRowAt = now();
    this.add(row);
    const { maxPending } = this.check;
    if (this.reader?.isPulled === false && this.rows.length > maxPending) {
      const problem = `liveView's load has more than ${maxPending} entities waiting.`;
      const fix = 'Narrow its query, have it give an async iterable, or raise maxPending.';
      this.view.reportAndFail(failed('BACKLOG_FULL', `${problem} ${fix}`));
      return;
    }
    this.readAhead();
    this.releaseRows();
  }

  returned(): void {
    if (this.state !== 'reading') return;
    this.state = 'read';
    this.deadline?.cancel();
    this.view.endTurn();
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
    this.usage.set(0);
    this.deadline?.cancel();
    this.reader?.close().catch(warnOfFailedClose);
    if (wasReading && this.context) Context.abort(this.context);
  }

  private receiveOrFail(produce: () => unknown): void {
    try {
      this.receive(produce());
    } catch (error) {
      this.threw(error);
    }
  }

  private receive(given: unknown): void {
    const { owner } = this.call;
    // A query builder may be both a stream and a thenable. Treat it as a thenable, as `await` does.
    if (isThenable(given)) {
      const onResolved = (value: unknown): void => {
        inScope(owner, this.receiveOrFail.bind(this), () => value);
      };
      Promise.resolve(given).then(onResolved, this.threw.bind(this));
    } else if (this.state === 'closed') freeUnusedResult(given, this.call);
    else if (isObservable(given) || isSource(given)) {
      this.reader = readerOf(takeStream(given, takeRows), this, owner);
      this.reader.requestMore();
    } else if (hasMethod(given, Symbol.iterator)) {
      if (usedIterators.has(given as object)) throwUsedUp();
      if (hasMethod(given, 'next')) usedIterators.add(given as object);
      // Copy the rows now, since the program may change its collection while they are judged.
      const rows = isCollection(given) ? (given as unknown[]).values() : (given as unknown[]);
      for (const row of rows) this.add(row);
      this.returned();
    } else {
      const fix = 'Return the entities: a collection, a stream, or a Promise of either.';
      throwConfigError("liveView load's result", given, fix);
    }
  }

  private add(row: unknown): void {
    this.rows.push(row);
    this.newest[this.rowsAdded++ % 2] = row;
    this.rowSize.update(this.rowsAdded, this.rows.length, this.sample);
  }

  private readAhead(): void {
    if (this.rows.length < READ_AHEAD) this.reader?.requestMore();
  }

  private releaseRows(): void {
    if (this.releasingRows) return;
    const release = (): void => {
      this.releasingRows = false;
      this.readyRows = this.rows.length;
      this.view.advance();
    };
    this.releasingRows = this.changesArePulled;
    if (this.changesArePulled) afterMicrotasks(release);
    else release();
  }
}
