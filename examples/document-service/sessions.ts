// A demo's shortcut: a user's token is their name. See examples/tokens.ts for real tokens.
import {
  anonymous,
  createAuthentication,
  liveAuthentication,
  type Authentication,
  type LiveAuthentication,
} from 'stream-authz';

const ROLES = new Map(
  Object.entries({
    admin: ['USER', 'ADMIN'],
    alice: ['USER'],
    bob: ['USER'],
    carol: ['USER'],
    dave: ['USER'],
    guest: [],
  }),
);

/** Who is signed in. At first, everyone is. */
export class Sessions {
  private readonly users = new Map<string, LiveAuthentication>();

  constructor() {
    for (const name of ROLES.keys()) this.signIn(name);
  }

  userOf(token: string): Authentication {
    return this.users.get(token) ?? anonymous;
  }

  signIn(name: string): void {
    const roles = ROLES.get(name);
    if (!roles || this.users.has(name)) return;
    this.users.set(name, liveAuthentication(createAuthentication({ name, roles })));
  }

  /** Ends the user's open streams too. */
  signOut(name: string): void {
    this.users.get(name)?.revoke();
    this.users.delete(name);
  }
}
