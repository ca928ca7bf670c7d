import { DENIED, failed, type Failed } from '../../core/verdict.js';
import { Opening } from '../opening.js';
import type { ViewWatcher, WatchedView } from '../fan-out/interest.js';
import { RecheckTriggers } from '../recheck.js';
import { keysIn, type EntityKey } from '../recheck-keys.js';
import { readUpdate, type EntityId, type EntityUpdate } from './entity-update.js';
import { LoadRequests, type LoadKeys } from './load-requests.js';
import type { Guard } from '../../core/guard.js';
import { afterMicrotasks, type Cancel } from '../../foundation/clock.js';
import type { Effect, Input, InputSender } from './step.js';
import type { Observable, Observer } from 'rxjs';
import { readerOf, type StreamReader } from '../adapters/stream-reader.js';
import type { Openable, ReadListener } from '../adapters/iterator-reader.js';
import { denialError, report, warnOfDrop } from '../../core/audit/report.js';
import { bareCall, type Call } from '../../core/call.js';
import { nextMoment } from '../../foundation/moment.js';
import { Queue } from '../../foundation/queue.js';
import { currentScope, inScope, authenticationOf } from '../../identity/scope.js';
import { warnOfFailedClose } from '../sources/clean-up.js';
import { fromViews } from '../checks-after-view.js';
import { ClientCopy } from './client-copy.js';
import { Load, type LoadListener } from './load.js';
import type { LiveSettings } from './settings.js';
import { ViewOpening } from './view-opening.js';

/** The guard may always have this many changes, and this many rows, unless `maxPending` is low. */
const MIN_WINDOW = 1000;
/**
 * Once this many keys have changed during one load, an async iterable of changes is not read until
 * the load ends.
 */
const MAX_CHANGED_KEYS = 10_000;

/**
 * Merges one subscriber's changes and loaded rows into one sequence of inputs for a guard. The
 * guard keeps their order, so they change the client's copy in that order too. Make it with the
 * owner in scope.
 */
export class LiveView implements ReadListener, LoadListener, InputSender, WatchedView {
  judge: Guard | undefined = undefined;
  refusal: Error | undefined = undefined;
  private readonly call: Call = bareCall(currentScope());
  readonly copy: ClientCopy;
  private readonly changes: StreamReader;
  private readonly opening: ViewOpening;
  private readonly triggers = new RecheckTriggers(this.call.owner, (value) => {
    this.recheck(keysIn(value));
  });
  private readonly client = Opening.clientOf(this.call.owner);
  private readonly resume = (): void => {
    this.opening.outside(() => {
      inScope(this.call.owner, this.advance.bind(this));
    });
  };
  private readonly requests = new LoadRequests();
  /** Ends the load's turn in the `queue`, or its wait for one. */
  private leaveQueue: Cancel | undefined = undefined;
  /** True from when a load joins the queue until its rows and its removals have all had their effect. */
  isLoading = false;
  /** The running load, until its last row has been taken. */
  private load: Load | undefined = undefined;
  private loadKeys: LoadKeys = undefined;
  /**
   * The keys that changed since the load began. Their rows are skipped, since they may be older.
   */
  private readonly changedKeys = new Set<EntityId>();
  /** The keys of the entities that the client has and the last load did not return. */
  private readonly removals = new Queue<EntityId>();
  /** How many inputs have been sent to the guard, and have not had their effect yet. */
  private readonly inGuard = { changes: 0, rows: 0 };
  private watcher: ViewWatcher | undefined = undefined;
  private lastChangeAt = 0;
  private resetIsDue: boolean;
  private hasLoadedOnce = false;
  private hasSentEvent = false;
  private waitsAsFirstLoad = false;
  private starting = true;
  private advancing = false;
  private isWatchingClient = false;
  private changesEnded = false;
  private closed = false;

  constructor(
    private readonly settings: LiveSettings,
    changes: Observable<unknown> | Openable,
    private readonly guard: Observer<Input>,
    restart = false,
  ) {
    this.copy = new ClientCopy(settings);
    this.resetIsDue = settings.reset;
    this.changes = readerOf(changes, this, this.call.owner, restart);
    const refuse = (error: Error): void => {
      if (!this.closed) this.fail((this.refusal = error));
    };
    const { isPulled } = this.changes;
    this.opening = new ViewOpening(isPulled, settings.allowChecksAhead ? undefined : refuse);
  }

  get changedAt(): number {
    return this.inGuard.changes > 0 ? this.lastChangeAt : 0;
  }

  get key(): LiveSettings['key'] {
    return this.settings.key;
  }

  watch(watcher: ViewWatcher): boolean {
    if (this.starting && this.lastChangeAt === 0) this.watcher = watcher;
    return this.watcher === watcher;
  }

  start(): void {
    const { load, recheck } = this.settings;
    this.triggers.start(recheck, this.reportAndFail.bind(this));
    if (this.closed) return;
    const { changes, opening } = this;
    const begin = (): void => {
      this.starting = false;
      this.sendResetIfDue();
      if (load) this.startFirstLoad(load);
      this.advance();
    };
    if (!load) {
      opening.run(changes.requestMore.bind(changes));
      begin();
      return;
    }
    this.isLoading = true;
    if (!this.settings.queue) this.prepareLoad(undefined);
    // Load only after the checks upstream of the view have granted. They must cover the loaded rows
    // too, and until they grant, nothing is subscribed to the real changes.
    opening.start(changes.requestMore.bind(changes), () => {
      if (opening.denied) this.fail(denialError(this.settings.check, this.call, DENIED));
      else begin();
    });
  }

  yielded(change: unknown): void {
    // At any other time no load runs, and the guard enters its own context.
    if (this.starting || this.isLoading) this.opening.outside(this.takeChange.bind(this, change));
    else this.takeChange(change);
  }

  returned(): void {
    this.changesEnded = true;
    this.opening.outside(this.advance.bind(this));
  }

  threw(error: unknown): void {
    this.fail(error);
  }

  inputDone({ origin, update }: Input, event: ReturnType<Effect>): void {
    if (event && !this.hasSentEvent) {
      this.hasSentEvent = true;
      fromViews.add(event);
    }
    if (update) this.watcher?.judged(update.id, this.copy.has(update.id));
    this.inGuard[origin]--;
    this.triggers.gotVerdict();
    this.advance();
  }

  /** Sends the guard as many inputs as it has room for, and then asks for another change. */
  advance(): void {
    if (this.advancing || this.starting) return;
    this.advancing = true;
    while (!this.closed && this.advanceLoad());
    this.advancing = false;
    if (this.closed) return;
    if (this.load?.hasRow) this.watchClient();
    const { changes, changedKeys } = this;
    if (this.changesEnded && !this.isLoading) {
      this.close().catch(warnOfFailedClose);
      this.guard.complete();
    } else if (changes.isPulled && this.hasRoom('changes') && changedKeys.size < MAX_CHANGED_KEYS)
      this.opening.run(changes.requestMore.bind(changes));
  }

  endTurn(): void {
    const { leaveQueue } = this;
    this.leaveQueue = undefined;
    leaveQueue?.();
  }

  fail(error: unknown): void {
    if (this.closed) return;
    this.close().catch(warnOfFailedClose);
    this.guard.error(error);
  }

  reportAndFail(failure: Failed): void {
    inScope(this.call.owner, () => {
      if (!this.closed) report(this.settings.check, this.call, failure, undefined);
      this.fail(failure.error);
    });
  }

  close(): Promise<void> {
    if (this.closed) return Promise.resolve();
    this.closed = true;
    return inScope(authenticationOf(this.call.owner), () => {
      this.opening.close();
      this.triggers.close();
      this.load?.close();
      this.load = undefined;
      this.endTurn();
      return this.changes.close();
    });
  }

  private takeChange(change: unknown): void {
    const update = this.read(change, false);
    if (!update) return;
    if (this.load) this.noteChange(update.id);
    this.sendResetIfDue();
    this.send(update, 'changes');
    this.advance();
  }

  /**
   * A load that waits for its client counts in the memory budget, and gives up its turn in the
   * queue. It later goes on without a turn, since it may hold the connection that the running loads
   * wait for. A load that waits for the rule keeps its turn, or a slow rule would let all loads start.
   */
  private watchClient(): void {
    if (this.isWatchingClient) return;
    this.isWatchingClient = true;
    // By then, a client that keeps up has asked for more.
    afterMicrotasks(() => {
      this.isWatchingClient = false;
      const { load, judge, client } = this;
      if (!load?.hasRow) return;
      const isSlow = judge?.adapter.ready === false || client?.isBehind(this.resume) === true;
      if (isSlow && load.isPaused) this.endTurn();
      load.countRows(isSlow);
    });
  }

  private hasRoom(origin: 'changes' | 'rows'): boolean {
    // Twice the read-ahead, so that the batches after those in flight are full.
    const window = Math.max(MIN_WINDOW, (this.judge?.evaluation.readAhead ?? 0) * 2);
    // Changes and rows each get half of `maxPending`. The effects around a load count as rows.
    return this.inGuard[origin] < Math.min(window, this.settings.check.maxPending / 2);
  }

  /**
   * Sends the load's next row, its end, or its next removal. Returns false if nothing can be sent.
   */
  private advanceLoad(): boolean {
    const { load, removals, copy } = this;
    if (!this.hasRoom('rows')) return false;
    if (load?.hasRow) {
      // An Observable's subscriber cannot ask it to wait, so ask the client that it is served to.
      if (this.client?.isBehind(this.resume)) return false;
      const update = this.read(load.take(), true);
      const isWanted = update && (this.loadKeys?.has(update.id) ?? true);
      if (isWanted && !this.changedKeys.has(update.id)) this.send(update, 'rows');
    } else if (load?.done) {
      this.load = undefined;
      this.changedKeys.clear();
      this.sendEffect(this.queueRemovals.bind(this));
    } else if (removals.length > 0) {
      const id = removals.shift();
      // A change may set the entity again before this effect runs.
      this.sendEffect(() => {
        if (!copy.unconfirmed.has(id)) return undefined;
        this.watcher?.removed(id);
        return copy.remove(id);
      });
      if (removals.length === 0) this.sendEffect(this.finishLoad.bind(this));
    } else return false;
    return true;
  }

  private read(entity: unknown, isFromLoad: boolean): EntityUpdate | undefined {
    try {
      return this.closed ? undefined : readUpdate(this.settings, entity, isFromLoad);
    } catch (error) {
      const { check, load } = this.settings;
      if (isFromLoad || !load || check.onError === 'fail') this.fail(error);
      else this.reloadInPlaceOfChange(error);
      return undefined;
    }
  }

  /** A change with no key may be about any entity, so only a whole load can stand in for it. */
  private reloadInPlaceOfChange(cause: unknown): void {
    const { check } = this.settings;
    const message =
      "liveView could not read a change's key, and loads again. See this error's cause.";
    const failure = failed('RULE_FAILED', message, { cause });
    report(check, this.call, failure, undefined);
    warnOfDrop(check, this, failure.error);
    this.opening.outside(() => {
      this.recheck(undefined);
      this.advance();
    });
  }

  private noteChange(id: EntityId): void {
    const { changedKeys } = this;
    const { maxPending } = this.settings.check;
    // The first load has not begun, so its rows will be newer than these changes.
    // Forget their keys.
    if (this.starting && changedKeys.size >= Math.min(MAX_CHANGED_KEYS, maxPending))
      changedKeys.clear();
    if (changedKeys.add(id).size <= maxPending || this.changes.isPulled) return;
    const problem = `More than ${maxPending} entities changed during one load of liveView.`;
    this.reportAndFail(
      failed('BACKLOG_FULL', `${problem} Make the load faster, or raise maxPending.`),
    );
  }

  private send(update: EntityUpdate, origin: 'changes' | 'rows'): void {
    this.inGuard[origin]++;
    this.watcher?.judging(update);
    const changedAt = origin === 'changes' ? (this.lastChangeAt = nextMoment()) : 0;
    this.guard.next({ view: this, origin, changedAt, update, effect: undefined });
  }

  /** Runs `effect` once all earlier inputs have had their effect. */
  private sendEffect(effect: Effect): void {
    this.inGuard.rows++;
    this.guard.next({ view: this, origin: 'rows', changedAt: 0, update: undefined, effect });
  }

  private sendResetIfDue(): void {
    if (!this.resetIsDue) return;
    this.resetIsDue = false;
    this.sendEffect(() => ({ type: 'reset' }));
    // A client that has been reset waits for `ready`.
    if (!this.settings.load) this.sendEffect(() => ({ type: 'ready' }));
  }

  private prepareLoad(keys: LoadKeys): Load {
    if (!keys) this.triggers.askingAgain();
    this.loadKeys = keys;
    return (this.load = new Load(this.settings.check, this.call, this, this.changes.isPulled));
  }

  private startFirstLoad(load: NonNullable<LiveSettings['load']>): void {
    if (this.settings.queue) {
      this.isLoading = false;
      this.requests.add(undefined);
      this.loadIfWanted(true);
    } else this.load?.start(load, undefined, false);
  }

  private recheck(keys: readonly EntityKey[] | undefined): void {
    // The first load has not begun, so it covers this.
    if (this.starting && this.isLoading) return;
    this.requests.add(keys);
    // A first load that still waits for its turn moves up, if there is something to take back.
    if (this.waitsAsFirstLoad && this.lastChangeAt > 0) {
      this.endTurn();
      this.isLoading = false;
    }
    this.loadIfWanted();
  }

  /** A recheck that comes during a load waits for its end, since the load's rows may be older. */
  private loadIfWanted(isFirst = false): void {
    if (this.closed || this.isLoading || this.requests.isEmpty) return;
    this.isLoading = true;
    this.waitsAsFirstLoad = isFirst;
    this.watcher?.refresh();
    const { queue, load } = this.settings;
    const start = inScope.bind(undefined, this.call.owner, this.startLoad.bind(this), undefined);
    if (queue && load) queue.take(start, (leave) => (this.leaveQueue = leave), !isFirst);
    else start();
  }

  /** Starts one load for all the rechecks that have come by now. */
  private startLoad(): void {
    const { copy, settings } = this;
    this.waitsAsFirstLoad = false;
    const keys = this.requests.take();
    const load = this.prepareLoad(keys);
    this.sendEffect(() => {
      copy.markUnconfirmed(keys?.keys());
      if (settings.load || this.load !== load) return undefined;
      // With no `load` option, a recheck judges the entities that the client has again.
      load.start(copy.unconfirmedEntities.bind(copy), undefined, false);
      return undefined;
    });
    if (settings.load && this.load === load)
      load.start(settings.load, keys && [...keys.values()], settings.queue !== undefined);
  }

  /** Runs after the load's last row has had its effect. */
  private queueRemovals(): ReturnType<Effect> {
    const isFirst = !this.hasLoadedOnce && this.settings.load !== undefined;
    this.hasLoadedOnce = true;
    for (const id of this.copy.unconfirmed.keys()) this.removals.push(id);
    if (this.removals.length === 0) this.finishLoad();
    return isFirst ? { type: 'ready' } : undefined;
  }

  private finishLoad(): undefined {
    this.isLoading = false;
    // This load's answers may be newer than a recheck that has waited, but its rows are not.
    if (!this.requests.isEmpty) this.triggers.outdateAnswers();
    else this.watcher?.refresh();
    this.loadIfWanted();
  }
}
