import type { Cancel } from '../../foundation/clock.js';
import { Groups } from '../../foundation/groups.js';
import { nextMoment } from '../../foundation/moment.js';
import { anonymous, type Authentication } from '../../identity/authentication.js';
import { Turns } from '../../streams/live/load-queue.js';

import { bindLookUp, findUser, type LookUp } from './look-up.js';
import type { Sessions } from './messages.js';
import { Session } from './session.js';

const REFRESHES_AT_ONCE = 32;

/** The list's hold on a session. It is weak, so that a session is freed once the program drops its user. */
interface Entry {
  readonly id: string;
  readonly name: string;
  session?: WeakRef<Session>;
  /** Set while it has streams. Nothing else may refer to those, and they must still be ended. */
  kept?: Session | undefined;
  leaveRounds?: Cancel;
}

/** What was said while a call's look-up ran, which its result may therefore not show. */
type Missed = (Sessions & { readonly type: 'signOut' | 'refresh' })[];

/** The sessions that the program holds on this node. */
export class SessionList {
  /** Set while the node is out of touch, and once it is closed. */
  failure: Error | undefined = undefined;
  private readonly turns = new Turns(REFRESHES_AT_ONCE);
  private readonly byId = new Map<string, Entry>();
  private readonly byName = new Groups<Entry>();
  /** One item for each call whose look-up is running, by the session's id. */
  private readonly calls = new Groups<Missed>();
  private readonly freed = new FinalizationRegistry<Entry>(this.remove.bind(this));

  constructor(private readonly inEachRound: (name: string, task: () => void) => Cancel) {}

  /** No call shares a look-up: one that began earlier could miss a deletion that this caller has seen. */
  async open(id: string, given: LookUp): Promise<Authentication> {
    this.requireInTouch();
    const [lookUp, begunAt, missed] = [bindLookUp(given), nextMoment(), [] as Missed];
    this.calls.add(id, missed);
    try {
      const found = await findUser(lookUp, false);
      this.requireInTouch();
      const mine = missed.filter(({ name }) => name === undefined || name === found?.name);
      if (mine.some(({ type }) => type === 'signOut')) return anonymous;
      this.get(id)?.accept(found, begunAt, lookUp);
      if (!found) {
        this.tellCalls('refresh', { session: id });
        return anonymous;
      }
      const session = this.get(id) ?? this.add(id, found, lookUp, begunAt);
      if (mine.length > 0) await session.lookUpAgain();
      if (session.life.failure) throw session.life.failure;
      const isCurrent = session.user.name === found.name && session.life.revocation === undefined;
      return isCurrent ? session.user : anonymous;
    } finally {
      this.calls.delete(id, missed);
    }
  }

  requireInTouch(): void {
    if (this.failure) throw this.failure;
  }

  signOut(which: Sessions): void {
    this.tellCalls('signOut', which);
    for (const session of this.find(which)) session.end();
  }

  async refresh(which: Sessions): Promise<void> {
    this.tellCalls('refresh', which);
    await Promise.all(this.find(which).map((session) => session.refresh(this.turns)));
  }

  /** The names of the users of these sessions. */
  namesOf({ session, name }: Sessions): string[] {
    const found = name ?? this.byId.get(session ?? '')?.name;
    return found === undefined ? [] : [found];
  }

  failAll(error: Error): void {
    this.failure = error;
    for (const session of this.find({})) session.end(error);
  }

  private get(id: string): Session | undefined {
    return this.byId.get(id)?.session?.deref();
  }

  private add(id: string, found: Authentication, lookUp: LookUp, begunAt: number): Session {
    const entry: Entry = { id, name: found.name };
    const session = new Session(found, lookUp, begunAt, this.remove.bind(this, entry));
    entry.session = new WeakRef(session);
    // This closure also keeps the session alive while the program holds its user, or a `runAs` of it.
    session.life.onWatched = (isWatched) => (entry.kept = isWatched ? session : undefined);
    // An arrow function would share its variables with the one above, and so keep the session.
    entry.leaveRounds = this.inEachRound(entry.name, this.confirm.bind(this, entry));
    this.byId.set(id, entry);
    this.byName.add(entry.name, entry);
    this.freed.register(session, entry);
    return session;
  }

  private confirm({ session }: Entry): void {
    session?.deref()?.confirm();
  }

  private remove(entry: Entry): void {
    entry.leaveRounds?.();
    this.byName.delete(entry.name, entry);
    if (this.byId.get(entry.id) !== entry) return;
    this.byId.delete(entry.id);
    this.tellCalls('refresh', { session: entry.id });
  }

  private tellCalls(type: 'signOut' | 'refresh', { session, name }: Sessions): void {
    for (const missed of this.calls.list(session)) missed.push({ type, name });
  }

  private find({ session, name }: Sessions): Session[] {
    if (session !== undefined) return [this.get(session) ?? []].flat();
    const entries = name === undefined ? [...this.byId.values()] : this.byName.list(name);
    // Those with streams come first, since many of the others only wait to be freed.
    entries.sort((one, other) => Number(!one.kept) - Number(!other.kept));
    return entries.flatMap((entry) => entry.session?.deref() ?? []);
  }
}
