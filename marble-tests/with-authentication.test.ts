import { map } from 'rxjs';
import { currentAuthentication } from 'stream-authz';
import { mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { pushSpec, spec } from './both-kinds.js';

const [alice, bob] = [mockUser('alice'), mockUser('bob')];

spec(
  'two users on one hot source are each judged as themselves',
  ({ hot, postFilter, expectStream }) => {
    const { each } = scriptedAuthorizer({ allow: { alice: ['a', 'c'], bob: ['b', 'c'] } });
    const source = hot('-a-b-c-|');
    const toAlice = '   -a---c-|';
    const toBob = '     ---b-c-|';

    expectStream(source.pipe(postFilter(each, { authentication: alice }))).toBe(toAlice);
    expectStream(source.pipe(postFilter(each, { authentication: bob }))).toBe(toBob);
  },
);

spec(
  'it changes neither timing nor the subscription',
  ({ cold, withAuthentication, expectStream, expectSubscriptions }) => {
    const source = cold('-a-b-c|');
    const cancel = '     ^---!';
    const output = '     -a-b';

    expectStream(source.pipe(withAuthentication(alice)), cancel).toBe(output);
    expectSubscriptions(source.subscriptions).toBe(cancel);
  },
);

pushSpec('what follows it runs as the owner', ({ hot, withAuthentication, expectStream }) => {
  const whoAmI = map(() => currentAuthentication().name);
  const source = hot('-x-x|');
  const output = '    -a-a|';

  expectStream(source.pipe(withAuthentication(alice), whoAmI)).toBe(output, { a: 'alice' });
});
