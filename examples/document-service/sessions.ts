// A demo's shortcut: a user's token is their name. See examples/tokens.ts for real tokens.
import { createAuthentication, type Authentication } from 'stream-authz';
import type { AccessBus } from 'stream-authz/bus';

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
  /** A real service keeps these in its database. */
  private readonly signedIn = new Set(ROLES.keys());

  constructor(private readonly bus: AccessBus) {}

  /** The user of a token, who follows a sign-out. */
  userOf(token: string): Promise<Authentication> {
    const lookUp = (): Authentication | undefined =>
      this.signedIn.has(token)
        ? createAuthentication({ name: token, roles: ROLES.get(token) })
        : undefined;
    return this.bus.session(`token ${token}`, lookUp);
  }

  signIn(name: string): void {
    if (ROLES.has(name)) this.signedIn.add(name);
  }

  /** Ends the user's open streams too. */
  async signOut(name: string): Promise<void> {
    this.signedIn.delete(name);
    await this.bus.signOut({ name });
  }
}
