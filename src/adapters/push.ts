import { Observable, Subscriber } from 'rxjs';
import { attempt } from '../foundation/warn.js';
import type { Call } from '../engine/call.js';
import { Guard } from '../engine/guard.js';
import type { Ending, Port } from '../engine/port.js';
import type { Stage } from '../engine/stage.js';
import { withoutExtras } from '../identity/owner.js';
import { currentScope, inScope, type Scope } from '../identity/scope.js';

/** Feeds a guard. Being a Subscriber lets it stop a synchronous source before `subscribe` returns. */
class Feeder extends Subscriber<unknown> {
  private readonly push: (value: unknown) => void;

  constructor(
    private readonly guard: Guard,
    private readonly owner: Scope,
  ) {
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- RxJS 7 has no other way to do so
    super();
    this.push = guard.push.bind(guard);
  }

  override next(value: unknown): void {
    if (this.closed) return;
    if (currentScope() === this.owner) this.guard.push(value);
    else inScope(this.owner, this.push, value);
  }

  override error(error: unknown): void {
    this.end({ failed: true, error });
  }

  override complete(): void {
    this.end({ failed: false });
  }

  stop(): void {
    attempt("The source's teardown", () => {
      this.unsubscribe();
    });
  }

  private end(ending: Ending): void {
    if (this.closed) return;
    inScope(this.owner, () => {
      this.guard.end(ending);
      this.stop();
    });
  }
}

/** Who a guarded Observable's notifications run as. Never the publisher. */
function audienceOf(stage: Stage, owner: Scope, subscribedAs: Scope): Scope {
  const plainOwner = withoutExtras(owner);
  const imposes = stage.role === 'scope' && withoutExtras(subscribedAs) !== plainOwner;
  return imposes ? plainOwner : (subscribedAs ?? plainOwner);
}

class PushPort implements Port {
  readonly pulls = false;
  readonly wanting = true;
  readonly guard: Guard;
  private feeder: Feeder | undefined;
  private readonly owner: Scope;
  private readonly next: (value: unknown) => void;

  constructor(
    private readonly source: Observable<unknown>,
    private readonly subscriber: Subscriber<unknown>,
    private readonly audience: Scope,
    stage: Stage,
    call: Call,
  ) {
    this.owner = call.owner;
    this.next = subscriber.next.bind(subscriber);
    this.guard = new Guard(stage, call, this);
  }

  open(): void {
    const feeder = (this.feeder = new Feeder(this.guard, this.owner));
    try {
      this.source.subscribe(feeder);
    } catch (error) {
      feeder.error(error);
    }
  }

  release(): void {
    this.feeder?.stop();
    this.feeder = undefined;
  }

  moved(): void {
    // A push source is never asked for more.
  }

  deliver(value: unknown): void {
    if (this.audience === this.owner) this.subscriber.next(value);
    else inScope(this.audience, this.next, value);
  }

  complete(): void {
    this.notify(() => {
      this.subscriber.complete();
    });
  }

  fail(error: unknown): void {
    this.notify(() => {
      this.subscriber.error(error);
    });
  }

  private notify(terminal: () => void): void {
    attempt("A subscriber's teardown", () => {
      inScope(this.audience, terminal);
    });
  }
}

/** Guards an Observable. `callFor` names the owner, given who started the subscription. */
export function guardObservable<T>(
  source: Observable<unknown>,
  stage: Stage,
  callFor: (started: Scope) => Call,
): Observable<T> {
  return new Observable<T>((subscriber) => {
    const started = currentScope();
    const call = callFor(started);
    const audience = audienceOf(stage, call.owner, started);
    const { guard } = new PushPort(source, subscriber, audience, stage, call);
    // Before the start, or `take` could not stop a synchronous source.
    subscriber.add(() => {
      guard.close();
    });
    inScope(call.owner, () => {
      guard.start();
    });
  });
}
