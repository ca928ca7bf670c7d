// Only `npm run test:minified` runs this. It shows that the other tests there run on minified code.
import { defer } from 'ix/asynciterable';
import { AsyncIterableX } from 'ix/asynciterable/asynciterablex';
import { Observable, of } from 'rxjs';
import { permitAll } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { expect, it } from 'vitest';

const deferred = defer(() => [1]);

it('has lost the names in this package, in RxJS and in Ix', () => {
  for (const { name } of [rx.postFilter, Observable, deferred.constructor]) {
    expect(name.length).toBeLessThan(4);
  }
});

it('gives the package and the tests the same copy of RxJS and of Ix', () => {
  expect(rx.postFilter(permitAll)(of(1))).toBeInstanceOf(Observable);
  expect(ix.postFilter(permitAll)(deferred)).toBeInstanceOf(AsyncIterableX);
});
