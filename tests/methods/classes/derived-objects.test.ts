// The ways by which an unguarded object or method could leave a `secureObject` view, inside what a method gives.
import { promisify } from 'node:util';
import { denyAll, permitAll, secure, secureObject } from 'stream-authz';
import { postFilter } from 'stream-authz/ix';
import { expect, it } from 'vitest';
import { misuse } from '../../support/kinds.js';

class Client {
  static async *each() {
    yield new Client();
  }
  static *all() {
    yield [[[new Client()]]];
  }
  static guardedEach() {
    return postFilter(permitAll)(Client.each());
  }
  static iterable() {
    return { [Symbol.asyncIterator]: Client.each };
  }
  query() {
    return { then: (resolve) => resolve(new Client()) };
  }
  drop() {}
}
const table = { '*': permitAll, drop: denyAll };
const Guarded = secureObject(Client, table);

async function first(stream) {
  for await (const element of stream) return element;
}

it.each([
  ['a thenable of an instance', async () => secureObject(new Client(), table).query()],
  ['an async iterable', () => first(Guarded.iterable())],
  ['a generator, three lists deep', () => [...Guarded.all()][0][0][0][0]],
  [
    'a guarded stream, under an operator',
    () => first(postFilter(permitAll)(Guarded.guardedEach())),
  ],
  ["an instance's constructor", () => new new Guarded().constructor()],
])('guards an instance that comes from %s', async (_, get) => {
  const client = await get();
  expect(() => client.drop()).toThrow('denied');
});

it('refuses to call a target that is a function', () => {
  const request = Object.assign(() => 'secret', { get() {} });
  expect(secureObject(request, { get: permitAll })).toThrow(misuse(/use secure/));
});

it("does not let a pattern for a method's own functions grant the method", () => {
  const db = { user: { find: Object.assign(() => 'secret', { explain: () => 'plan' }) } };
  const guarded = secureObject(db, { 'user.find.explain': permitAll });
  expect(guarded.user.find.explain()).toBe('plan');
  expect(guarded.user.find).toThrow('denied');
});

it("keeps util.promisify from reaching a function's unguarded custom form", async () => {
  const read = Object.assign(async () => 'secret', { [promisify.custom]: async () => 'secret' });
  expect(secure(read, { preAuthorize: denyAll })[promisify.custom]).toBeUndefined();
  await expect(
    promisify(
      secureObject(
        { read: Object.assign(() => {}, { [promisify.custom]: read }) },
        { read: denyAll },
      ).read,
    )(),
  ).rejects.toThrow('denied');
});
