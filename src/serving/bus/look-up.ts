import { AsyncResource } from 'node:async_hooks';
import { startTimer, type Cancel } from '../../foundation/clock.js';
import { throwConfigError } from '../../foundation/validate.js';
import {
  internalsOf,
  requireAuthentication,
  type Authentication,
} from '../../identity/authentication.js';
import { inScope } from '../../identity/scope.js';
import { busFailure } from './link.js';

const TIMEOUT_MS = 10_000;

/** Gives the user of a session, or nothing if there is no such session. */
export type LookUp = () =>
  Authentication | null | undefined | PromiseLike<Authentication | null | undefined>;

/** Makes `lookUp` run as nobody, in the present async context, whenever it is called. */
export function bindLookUp(lookUp: LookUp): LookUp {
  return AsyncResource.bind(() => inScope(undefined, () => lookUp()));
}

/** Calls `lookUp`, and checks its result. In the `background`, its timeout lets the process exit. */
export async function findUser(
  lookUp: LookUp,
  background: boolean,
): Promise<Authentication | undefined> {
  let cancelTimer: Cancel | undefined;
  const found = await new Promise((resolve, reject) => {
    const giveUp = (): void => {
      reject(busFailure(`A session's look-up gave no answer within ${TIMEOUT_MS} ms.`));
    };
    cancelTimer = startTimer(TIMEOUT_MS, giveUp, background);
    Promise.resolve(lookUp()).then(resolve, reject);
  }).finally(() => cancelTimer?.());
  if (found === undefined || found === null) return undefined;
  const user = requireAuthentication("session lookUp's result", found);
  const { life, base } = internalsOf(user);
  const fix = 'Return the result of createAuthentication. The bus makes it live.';
  if (life ?? base) throwConfigError("session lookUp's result", found, fix);
  return user.level === 'anonymous' ? undefined : user;
}
