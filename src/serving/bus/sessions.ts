import { onAbort } from '../../foundation/abort.js';
import { afterMicrotasks } from '../../foundation/clock.js';
import { anonymous, type Authentication } from '../../identity/authentication.js';
import { Turns } from '../../streams/live/load-queue.js';
import { Groups } from './groups.js';
import { busFailure } from './link.js';
import type { Sessions } from './messages.js';
import { Session, type LookUp, type SessionOwner } from './session.js';

const LOOK_UPS_AT_ONCE = 32;

/** The sessions that are held on this node. */
export class SessionList implements SessionOwner {
  readonly turns = new Turns(LOOK_UPS_AT_ONCE);
  private readonly byId = new Map<string, Session>();
  private readonly byName = new Groups<Session>();
  /** Those whose first look-up is running. */
  private readonly opening = new Set<Session>();

  async hold(id: string, lookUp: LookUp, signal: AbortSignal | undefined): Promise<Authentication> {
    if (signal?.aborted) return anonymous;
    if (this.byId.get(id)?.isInvalid) this.byId.get(id)?.end();
    const session = this.byId.get(id) ?? this.add(id);
    const holder = session.addHolder(lookUp);
    if (signal) this.releaseOnAbort(session, holder, signal);
    else session.holdForGood(holder);
    try {
      const user = await session.opened;
      return signal?.aborted ? anonymous : user;
    } catch (error) {
      // Nobody is left to hear of it, and a handler that does not expect it would crash.
      if (signal?.aborted) return anonymous;
      throw error;
    }
  }

  signOut(which: Sessions): void {
    for (const session of this.find(which, 'signOut')) session.end();
  }

  async refresh(which: Sessions): Promise<void> {
    await Promise.all(this.find(which, 'refresh').map((session) => session.refresh()));
  }

  /** The names of the users of these sessions. */
  namesOf({ session, name }: Sessions): string[] {
    const found = name ?? this.byId.get(session ?? '')?.user?.name;
    return found === undefined ? [] : [found];
  }

  failAll(error: Error): void {
    for (const session of [...this.byId.values()]) session.end(error);
  }

  signedIn(session: Session, name: string): void {
    this.opening.delete(session);
    this.byName.add(name, session);
  }

  ended(session: Session): void {
    this.byId.delete(session.id);
    this.opening.delete(session);
    if (session.user) this.byName.delete(session.user.name, session);
  }

  private add(id: string): Session {
    const session = new Session(id, this);
    this.byId.set(id, session);
    this.opening.add(session);
    return session;
  }

  private releaseOnAbort(session: Session, holder: LookUp, signal: AbortSignal): void {
    const endUnlessHeld = (): void => {
      if (session.holders.size > 0) return;
      const problem = 'A session was used after the signals of all its holders had aborted.';
      session.end(
        busFailure(`${problem} Hold it with a signal that lasts as long as its streams.`),
      );
    };
    const stopListening = onAbort(signal, () => {
      stopListening();
      forget();
      session.holders.delete(holder);
      if (session.holders.size > 0) return;
      // No sign-out would reach it any more, so it must end. First the same abort ends its streams.
      afterMicrotasks(endUnlessHeld);
    });
    const forget = session.onEnd(stopListening);
  }

  private find({ session, name }: Sessions, action: 'signOut' | 'refresh'): Session[] {
    if (session !== undefined) return [this.byId.get(session) ?? []].flat();
    if (name === undefined) return [...this.byId.values()];
    for (const { missed } of this.opening) missed[action].add(name);
    return this.byName.get(name);
  }
}
