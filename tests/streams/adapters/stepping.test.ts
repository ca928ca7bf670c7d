import { from } from 'ix/asynciterable';
import { permitAll, runWith } from 'stream-authz';
import { postFilter } from 'stream-authz/ix';
import { expect, it } from 'vitest';
import { misuse } from '../../support/kinds.js';
import { alice, bob } from '../../support/users.js';

it('keeps the iteration that one user has stepped by hand from every other user', async () => {
  const isOwn = (name, { authentication }) => name === authentication.name;
  const shared = postFilter(isOwn)(from(['alice', 'bob', 'alice', 'alice', 'alice']));
  expect((await runWith(alice, () => shared.next())).value).toBe('alice');
  // Code with nobody in scope, such as a framework's, does not take the iteration from Alice.
  expect((await shared.next()).value).toBe('alice');
  await expect(runWith(bob, () => shared.next())).rejects.toEqual(misuse(/user/));
  expect((await runWith(bob, () => postFilter(permitAll)(shared).next())).value).toBe('bob');
});

it('gives an iteration with a named owner to whoever steps it, in order', async () => {
  const owned = postFilter(permitAll, { authentication: alice })(from([1, 2]));
  expect((await runWith(alice, () => owned.next())).value).toBe(1);
  expect((await runWith(bob, () => owned.next())).value).toBe(2);
});
