import { Opening, type ClientPace } from '../streams/opening.js';
import { sameUser } from '../identity/owner.js';
import type { Scope } from '../identity/scope.js';

/**
 * How many checks the response waits for, beyond those that start at once. Any further checks are
 * taken to be about single elements, which must not delay the status for ever.
 */
const MAX_LATER_CHECKS = 8;

/**
 * The opening of a stream that is served to a client. It also ends the stream's guards when the
 * client disconnects.
 */
export class ClientOpening extends Opening {
  private readonly disconnected = new AbortController();
  /**
   * The user whose streams a disconnect ends. If no user was in scope,
   * it is the first guard's owner.
   */
  private user = this.scope;

  constructor(private readonly client?: ClientPace) {
    super();
  }

  override start(fn: () => void, done: () => void): void {
    super.start(fn, done);
    this.checksLeft = MAX_LATER_CHECKS;
  }

  /** With `endedEarly`, this also ends the guards that the stream has started, or starts later. */
  override close(endedEarly = false): void {
    super.close();
    if (endedEarly) this.run(this.disconnected.abort.bind(this.disconnected));
  }

  protected override get inUse(): boolean {
    return true;
  }

  protected override signalFor(owner: Scope): AbortSignal | undefined {
    this.user ??= owner;
    // Another user's stream may outlive the client.
    return owner && this.user && !sameUser(owner, this.user) ? undefined : this.disconnected.signal;
  }

  protected override clientOf(owner: Scope): ClientPace | undefined {
    return this.signalFor(owner) && this.client;
  }
}
