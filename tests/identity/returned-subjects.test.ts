import { BehaviorSubject, map, of, Subject } from 'rxjs';
import { bindAuthentication, currentAuthentication, permitAll, runWith } from 'stream-authz';
import { postFilter } from 'stream-authz/rxjs';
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

it("does not notify as runWith's user what is subscribed to outside its Observable", () => {
  const guarded = of(1).pipe(postFilter(permitAll, { authentication: alice }));
  const nameOfReader = () => guarded.pipe(map(() => currentAuthentication().name));
  const names = [];
  const read = (stream) => runWith(bob, () => stream.subscribe((name) => names.push(name)));
  runWith(alice, () => of(1)).subscribe();
  read(nameOfReader());
  read(runWith(bob, nameOfReader));
  expect(names).toEqual(['bob', 'bob']);
});

it("keeps a returned Subject's own values", () => {
  expect(runWith(alice, () => new BehaviorSubject(7))).toMatchObject({ value: 7, closed: false });
});
