import { Opening } from '../streams/opening.js';
import { sameUser } from '../identity/owner.js';
import type { Scope } from '../identity/scope.js';

/** How many checks a client waits for beyond those that start at once. More are about its elements. */
const MOST_LATER_CHECKS = 8;

/** The opening of a stream that is served, which also ends its guards when the client has gone. */
export class ClientOpening extends Opening {
  private readonly gone = new AbortController();
  /** Whose streams it ends: with nobody in scope, those of the first owner that it meets. */
  private user = this.scope;

  override start(fn: () => void, done: () => void): void {
    super.start(fn, done);
    this.room = MOST_LATER_CHECKS;
  }

  /** If the stream was `cutShort`, this ends the guards that it has started, or starts later. */
  override close(cutShort = false): void {
    super.close();
    if (cutShort) this.run(this.gone.abort.bind(this.gone));
  }

  protected override get inUse(): boolean {
    return true;
  }

  protected override signalFor(owner: Scope): AbortSignal | undefined {
    this.user ??= owner;
    // Another user's stream may outlive the client.
    return owner && this.user && !sameUser(owner, this.user) ? undefined : this.gone.signal;
  }
}
