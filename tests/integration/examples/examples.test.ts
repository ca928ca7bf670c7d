import { expect, it } from 'vitest';
import { script } from '../../support/processes.js';

it('repository', async () => {
  expect(await script('examples/repository.ts')).toBe(`\
saveAll requires allOf(isOwner, hasRole('USER'), hasRole('ADMIN'))
  ann: [1]
  ben: 403
  anonymous: 401
find requires allOf(hasRole('USER'), anyOf(hasRole('AUDITOR'), isOwner))
  ann: {"id":1,"owner":"ann"}
  ben: 403
  anonymous: 401
list requires allOf(hasRole('USER'), isOwner)
  ann: [1]
  ben: []
  anonymous: 401
count requires public
  ann: 1
  ben: 1
  anonymous: 1
`);
});

it('tokens', async () => {
  expect(await script('examples/tokens.ts')).toBe(`\
ann, hasRole('USER'): true
ann, hasRole('ADMIN'): false
ann, hasAuthority('SCOPE_doc:read'): true
a token signed with another key: JWSSignatureVerificationFailed
`);
});

it('rule table', async () => {
  expect(await script('examples/rule-table/main.ts')).toBe(`\
root: lists 0,1,2,3 (permission calls: 0); rename: renamed 0; drop: 403
ann: lists 0,2 (permission calls: 1); rename: renamed 0; drop: 403
ben: lists 1,3 (permission calls: 1); rename: 403; drop: 403
`);
});

it('GraphQL subscriptions', async () => {
  expect(await script('examples/graphql/main.ts')).toBe(`\
alice: hello, merger, bye
bob: hello, bye
mallory: Access denied: sign in and try again
permission lookups: 1, for 6 questions
listeners after disconnecting: 0
`);
});

it("a user's tests, under Node's own runner", async () => {
  const output = await script('examples/testing/inbox.spec.ts', '--test', '--test-reporter=tap');
  expect(output).toMatch(/# pass 4\n# fail 0/);
});
