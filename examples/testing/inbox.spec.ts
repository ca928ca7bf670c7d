// Run with Node's own runner: node --import tsx --test examples/testing/inbox.spec.ts
import { test } from 'node:test';
import { TestScheduler } from 'rxjs/testing';
import { AuthorizationFailedError } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import {
  assertMarbles,
  checkBulkFunction,
  marbleTest,
  mockUser,
  scriptedAuthorizer,
  withMockUser,
} from 'stream-authz/testing';
import { canRead, tableAcl } from './inbox.js';

const source = '-ab-c-----|';
const asked = ' --x----y';
const output = '----a----c|';
const batches = { x: ['a', 'b'], y: ['c'] };

await test('an Observable is filtered in batches', () => {
  new TestScheduler(assertMarbles).run(({ cold, expectObservable }) => {
    const acl = scriptedAuthorizer({ allow: { ann: ['a', 'c'] }, latencyMs: 2 });
    const inbox = withMockUser('ann', () => cold(source).pipe(rx.postFilter(canRead(acl.fn))));

    expectObservable(inbox).toBe(output);
    expectObservable(acl.batches).toBe(asked, batches);
  });
});

await test('the same marbles hold for an async iterable and Promises', () =>
  marbleTest(({ coldIterable, expectStream }) => {
    const acl = scriptedAuthorizer({ allow: { ann: ['a', 'c'] }, latencyMs: 2, promises: true });
    const inbox = withMockUser('ann', () =>
      coldIterable(source).pipe(ix.postFilter(canRead(acl.fn))),
    );

    expectStream(inbox).toBe(output);
    expectStream(acl.batches).toBe(asked, batches);
  }));

await test('a silent backend ends the stream after ten virtual seconds', () =>
  marbleTest(({ cold, expectStream }) => {
    const acl = scriptedAuthorizer({ allow: ['a'], silentOn: 1, promises: true });
    const inbox = cold('(a|)').pipe(rx.postFilter(canRead(acl.fn)));

    expectStream(inbox).toBe('10s #', undefined, AuthorizationFailedError);
  }));

await test('the real bulk function does not depend on order', () =>
  checkBulkFunction(tableAcl, ['a', 'b', 'c'], { authentication: mockUser('ann') }));
