// The members of a cursor that a secured function resolves to.
import { Subject } from 'rxjs';
import { denyAll, liveAuthentication, permitAll, runWith, secure } from 'stream-authz';
import { expect, it, vi } from 'vitest';
import { misuse } from '../support/kinds.js';
import { alice } from '../support/users.js';

const rows = Symbol('rows');
const cursorOf = (members) => ({
  async *[Symbol.asyncIterator]() {
    yield 'secret';
  },
  ...members,
});

it('hides private members, and what a closing method gives, under a rule for elements', async () => {
  const cursor = cursorOf({ _rows: ['secret'], [rows]: ['secret'], close: async () => ['secret'] });
  const view = await secure(async () => cursor, { postFilter: denyAll })();
  expect([view._rows, view[rows], await view.close()]).toEqual([undefined, undefined, undefined]);
});

it("fails a method, and a read's callback, once the caller is revoked", async () => {
  const [live, done] = [liveAuthentication(alice), vi.fn()];
  let answer;
  const cursor = cursorOf({ peek: () => 'secret', read: (_, callback) => (answer = callback) });
  const view = await runWith(
    live,
    secure(async () => cursor, { preAuthorize: permitAll }),
  );
  view.read(1, done);
  live.revoke();
  answer(undefined, ['secret']);
  expect(done.mock.calls).toEqual([[expect.objectContaining({ status: 401 })]]);
  expect(() => view.peek()).toThrow(expect.objectContaining({ status: 401 }));
});

it("refuses a callback under whileAuthorized, even after the argument 'end'", async () => {
  const whileAuthorized = { rule: permitAll, recheck: new Subject() };
  const view = await secure(async () => cursorOf({ upTo() {} }), { whileAuthorized })();
  expect(() => view.upTo('end', () => {})).toThrow(misuse(/callback/));
});
