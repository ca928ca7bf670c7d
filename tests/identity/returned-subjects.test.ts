import { BehaviorSubject, map, of, Subject } from 'rxjs';
import { bindAuthentication, currentAuthentication, permitAll, runWith } from 'stream-authz';
import { postFilter } from 'stream-authz/rxjs';
import { expect, it, vi } from 'vitest';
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

it('gives a bound object its own Subject back', () => {
  const members = new Set();
  const join = () => [...members.add(new Subject())].at(-1);
  const hub = bindAuthentication({ join, leave: (member) => members.delete(member) }, alice);
  expect([hub.leave(hub.join()), members.size]).toEqual([true, 0]);
});

it.each(['subscribe', 'pipe', 'next'])(
  "lets a test spy on a returned or bound Subject's %s",
  (name) => {
    for (const subject of [
      runWith(alice, () => new Subject()),
      bindAuthentication(new Subject(), alice),
    ]) {
      const values = [];
      vi.spyOn(subject, name);
      subject.pipe(map(String)).subscribe((value) => values.push(value));
      subject.next(1);
      expect(values).toEqual(['1']);
      expect(subject[name]).toHaveBeenCalledOnce();
    }
  },
);

it("keeps a returned Subject's own values", () => {
  expect(runWith(alice, () => new BehaviorSubject(7))).toMatchObject({ value: 7, closed: false });
});
