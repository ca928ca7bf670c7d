import { DENIED, failed, type Failed } from '../../core/verdict.js';
import { RecheckTriggers } from '../recheck.js';
import { arrivalOf, type Arrival } from './arrival.js';
import type { Effect, Input, InputSource } from './step.js';
import type { Observable, Observer } from 'rxjs';
import { readerOf, type StreamReader } from '../adapters/stream-reader.js';
import type { Openable, ReadListener } from '../adapters/iterator-reader.js';
import { denialError, report } from '../../core/audit/report.js';
import { bareCall, type Call } from '../../core/call.js';
import { Queue } from '../../foundation/queue.js';
import { currentScope, inScope, authenticationOf } from '../../identity/scope.js';
import { closeFailed } from '../sources/clean-up.js';
import { ClientCopy } from './client-copy.js';
import { Load, type Loading } from './load.js';
import type { LiveSettings } from './settings.js';
import { ViewOpening } from './view-opening.js';

/** The least number of changes, and of rows, that may be on their way through the guard at once. */
const WINDOW = 1000;
/** Once this many keys have changed during one load, an async iterable of changes waits for its end. */
const MOST_CHANGED = 10_000;

/**
 * Puts one subscriber's changes and loaded rows into a single order. The guard keeps that order, so
 * their effects on the client's copy come in it too. It is made with its owner in scope.
 */
export class LiveView implements ReadListener, Loading, InputSource {
  readAhead = 0;
  private readonly call: Call = bareCall(currentScope());
  readonly copy: ClientCopy;
  private readonly changes: StreamReader;
  private readonly opening: ViewOpening;
  private readonly triggers = new RecheckTriggers(this.call.owner, this.recheck.bind(this));
  /** From a load's start until its last row has had its effect. */
  private loading = false;
  /** The same load, while it has rows to come. */
  private load: Load | undefined = undefined;
  /** The keys of the changes since it began, whose rows may be older. */
  private readonly changed = new Set<string>();
  private readonly removals = new Queue<string>();
  private readonly onTheirWay = { changes: 0, rows: 0 };
  private loadAgain = false;
  private ready = false;
  private starting = true;
  private flowing = false;
  private ended = false;
  private closed = false;

  constructor(
    private readonly settings: LiveSettings,
    changes: Observable<unknown> | Openable,
    private readonly guard: Observer<Input>,
    restart = false,
  ) {
    this.copy = new ClientCopy(settings);
    this.changes = readerOf(changes, this, this.call.owner, restart);
    this.opening = new ViewOpening(this.changes.pulled);
  }

  start(): void {
    const { load, recheck } = this.settings;
    this.triggers.start(recheck, this.giveUp.bind(this));
    if (this.closed) return;
    const { changes, opening } = this;
    const begin = (): void => {
      this.starting = false;
      if (load) this.load?.start(load);
      this.flow();
    };
    if (!load) {
      opening.run(changes.more.bind(changes));
      begin();
      return;
    }
    this.prepareLoad();
    // A check ahead of the view guards its load too, and subscribes to the real changes only on a grant.
    opening.start(changes.more.bind(changes), () => {
      if (opening.denied) this.fail(denialError(this.settings.check, this.call, DENIED));
      else begin();
    });
  }

  yielded(change: unknown): void {
    this.opening.watching = false;
    const arrival = this.read(change, false);
    if (!arrival) return;
    if (this.load) this.noteChange(arrival.id);
    this.send(arrival, 'changes');
    this.flow();
  }

  returned(): void {
    this.ended = true;
    this.flow();
  }

  threw(error: unknown): void {
    this.fail(error);
  }

  inputDone({ sort }: Input): void {
    this.onTheirWay[sort]--;
    this.triggers.gotVerdict();
    this.flow();
  }

  /** Sends the guard all that it has room for. */
  flow(): void {
    if (this.flowing || this.starting) return;
    this.flowing = true;
    while (!this.closed && this.step());
    this.flowing = false;
    if (this.closed) return;
    if (this.ended && !this.loading) {
      this.close().catch(closeFailed);
      this.guard.complete();
    } else if (this.hasRoom('changes') && this.changed.size < MOST_CHANGED) this.changes.more();
  }

  fail(error: unknown): void {
    if (this.closed) return;
    this.close().catch(closeFailed);
    this.guard.error(error);
  }

  giveUp(failure: Failed): void {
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
      return this.changes.close();
    });
  }

  private hasRoom(sort: 'changes' | 'rows'): boolean {
    // Twice the read-ahead, so that the batches after those in flight are full.
    const window = Math.max(WINDOW, this.readAhead * 2);
    // Changes and rows each get half of `maxPending`. The effects around a load count as rows.
    return this.onTheirWay[sort] < Math.min(window, this.settings.check.maxPending / 2);
  }

  /** Takes the load one step on. Returns whether there was one to take. */
  private step(): boolean {
    const { load, removals, copy } = this;
    if (!this.hasRoom('rows')) return false;
    if (load?.hasRow) {
      const arrival = this.read(load.take(), true);
      if (arrival && !this.changed.has(arrival.id)) this.send(arrival, 'rows');
    } else if (load?.done) {
      this.load = undefined;
      this.changed.clear();
      this.mark(this.loaded.bind(this));
    } else if (removals.length > 0) {
      const id = removals.shift();
      // A change may have set it meanwhile.
      this.mark(() => (copy.inDoubt.has(id) ? copy.remove(id) : undefined));
      if (removals.length === 0) this.mark(this.swept.bind(this));
    } else return false;
    return true;
  }

  private read(entity: unknown, loaded: boolean): Arrival | undefined {
    try {
      return this.closed ? undefined : arrivalOf(this.settings, entity, loaded);
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }

  private noteChange(id: string): void {
    const { changed } = this;
    const { maxPending } = this.settings.check;
    // The first load has not begun, so it will be no older than these.
    if (this.starting && changed.size >= Math.min(MOST_CHANGED, maxPending)) changed.clear();
    if (changed.add(id).size <= maxPending || this.changes.pulled) return;
    const problem = `More than ${maxPending} entities changed during one load of liveView.`;
    this.giveUp(failed('BACKLOG_FULL', `${problem} Make the load faster, or raise maxPending.`));
  }

  private send(arrival: Arrival, sort: 'changes' | 'rows'): void {
    this.onTheirWay[sort]++;
    this.guard.next({ view: this, sort, arrival, effect: undefined });
  }

  /** Has `effect` run when all that was sent before it has had its own effect. */
  private mark(effect: Effect): void {
    this.onTheirWay.rows++;
    this.guard.next({ view: this, sort: 'rows', arrival: undefined, effect });
  }

  private prepareLoad(): Load {
    this.loading = true;
    this.loadAgain = false;
    this.triggers.askingAgain();
    return (this.load = new Load(this.settings.check, this.call, this, this.changes.pulled));
  }

  private recheck(): void {
    if (this.closed || (this.starting && this.loading)) return;
    this.loadAgain = this.loading;
    if (this.loading) return;
    const { copy, settings } = this;
    const load = this.prepareLoad();
    this.mark(() => {
      copy.doubtAll();
      if (settings.load || this.load !== load) return undefined;
      load.start(() => Array.from(copy.inDoubt.values(), (held) => held.entity));
      return undefined;
    });
    if (settings.load && this.load === load) load.start(settings.load);
  }

  private loaded(): ReturnType<Effect> {
    const isFirst = !this.ready && this.settings.load !== undefined;
    this.ready = true;
    for (const id of this.copy.inDoubt.keys()) this.removals.push(id);
    if (this.removals.length === 0) this.swept();
    return isFirst ? { type: 'ready' } : undefined;
  }

  private swept(): undefined {
    this.loading = false;
    if (this.loadAgain) this.recheck();
  }
}
