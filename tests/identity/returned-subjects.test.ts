import { map, Subject } from 'rxjs';
import { bindAuthentication, currentAuthentication, runWith } from 'stream-authz';
import { expect, it } from 'vitest';
import { alice, bob } from '../support/users.js';

it.each([
  ['pipe', (subject) => subject.pipe(map((value) => value))],
  ['asObservable', (subject) => subject.asObservable()],
])("notifies in the subscriber's scope through a returned Subject's %s", (_, derive) => {
  const [subject, names] = [new Subject(), []];
  const returned = bindAuthentication(() => subject, alice)();
  runWith(bob, () => derive(returned).subscribe(() => names.push(currentAuthentication().name)));
  runWith(alice, () => subject.next(1));
  expect(names).toEqual(['bob']);
});
