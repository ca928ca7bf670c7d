// The code under test: a user's own filter, for both kinds of stream.
import { anyOf, bulk, hasRole, type Answer, type Rule, type RuleContext } from 'stream-authz';
import type { Observable } from 'rxjs';

export type Acl = (
  ids: readonly string[],
  context: RuleContext,
) => Answer[] | PromiseLike<Answer[]> | Observable<Answer[]>;

export function canRead(acl: Acl): Rule<string> {
  return anyOf(hasRole('ADMIN'), bulk(acl, { maxSize: 2, maxWaitMs: 3 }));
}

const grants = [
  { user: 'ann', id: 'a' },
  { user: 'ann', id: 'c' },
];

export const tableAcl: Acl = async (ids, { authentication }) => {
  const mine = grants.filter(({ user }) => user === authentication.name);
  return ids.map((id) => mine.some((grant) => grant.id === id));
};
