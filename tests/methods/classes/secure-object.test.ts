import * as path from 'node:path';
import { promisify } from 'node:util';
import { toArray } from 'ix/asynciterable';
import { firstValueFrom, of } from 'rxjs';
import { assertSecured, hasRole, permitAll, rulesOf, runWith, secureObject } from 'stream-authz';
import { describe, expect, it } from 'vitest';
import { isEven, misuse } from '../../support/kinds.js';
import { admin, joe, user } from '../../support/users.js';

class Client {
  #ids = [1, 2];
  label = 'client';
  static connect() {
    return 'connected';
  }
  get size() {
    return this.#ids.length;
  }
  getAll() {
    return Promise.resolve(this.helper());
  }
  getStream() {
    return of(...this.#ids);
  }
  async *getPages() {
    yield* this.#ids;
  }
  async remove() {
    return this.#ids.pop();
  }
  helper() {
    return this.#ids;
  }
  fluent() {
    return this;
  }
}

const denial = expect.objectContaining({ name: 'AccessDeniedError' });
const table = {
  'get*': { preAuthorize: hasRole('USER'), postFilter: isEven },
  remove: hasRole('ADMIN'),
  fluent: 'public',
  size: 'public',
};

describe.each([
  ['an object', () => secureObject(new Client(), table)],
  ['a frozen object', () => secureObject(Object.freeze(new Client()), table)],
  ['a class', () => new (secureObject(Client, table))()],
])('secureObject on %s', (_, make) => {
  it('applies names and patterns, with #private fields working', async () => {
    const client = make();
    const read = () => [
      client.getAll(),
      firstValueFrom(client.getStream()),
      toArray(client.getPages()),
    ];
    expect(await Promise.all(runWith(user, read))).toEqual([[2], 2, [2]]);
    expect(() => client.getAll()).toThrow(denial);
    await expect(runWith(user, () => client.remove())).rejects.toEqual(denial);
    expect(await runWith(admin, client.remove)).toBe(2);
    expect([client.size, client.label, client instanceof Client]).toEqual([1, 'client', true]);
  });

  it('denies what no entry matches, through a fluent return too', () => {
    expect(() => runWith(admin, () => make().helper())).toThrow(denial);
    expect(() => runWith(admin, () => make().fluent().helper())).toThrow(denial);
  });

  it('shows in assertSecured and rulesOf', () => {
    expect(() => assertSecured(make())).not.toThrow();
    expect(['getAll', 'helper', 'fluent'].map((name) => rulesOf(make(), name).description)).toEqual(
      ["allOf(hasRole('USER'), isEven)", 'denyAll', 'public'],
    );
  });
});

it("guards a class's static methods, and leaves the class itself alone", () => {
  const Secured = secureObject(Client, table);
  expect(() => Secured.connect()).toThrow(denial);
  expect([Client.connect(), new Client().helper(), new Secured() instanceof Secured]).toEqual([
    'connected',
    [1, 2],
    true,
  ]);
  expect(rulesOf(Secured, 'remove').roles).toEqual(['ADMIN']);
});

it('guards every export of a module, in a copy of it too', () => {
  const secured = { ...secureObject(path, { join: hasRole('USER') }) };
  expect(runWith(user, () => secured.join('a', 'b'))).toBe(path.join('a', 'b'));
  expect(() => secured.join('a')).toThrow(denial);
  expect(() => runWith(admin, () => secured.resolve('a'))).toThrow(denial);
  expect(secured.sep).toBe(path.sep);
});

it('denies a method added later, and its promisified twin', () => {
  const target = { known: () => 1 };
  const secured = secureObject(target, { known: permitAll });
  target.later = Object.assign(() => 1, { [promisify.custom]: async () => 'unguarded' });
  expect(() => secured.later()).toThrow(denial);
  return expect(promisify(secured.later)()).rejects.toEqual(denial);
});

it('asks every entry that matches, unless the named one overrides', async () => {
  const client = secureObject(new Client(), {
    '*': hasRole('USER'),
    helper: hasRole('A'),
    remove: { preAuthorize: { rule: hasRole('A'), override: true } },
  });
  for (const each of [user, joe]) expect(() => runWith(each, client.helper)).toThrow(denial);
  expect([await runWith(joe, client.remove), await runWith(user, client.getAll)]).toEqual([2, [1]]);
});

it('awaits a rule once returns says what a plain function gives', async () => {
  const preAuthorize = async () => true;
  const client = secureObject(new Client(), {
    getAll: { preAuthorize, returns: 'promise' },
    getStream: preAuthorize,
  });
  expect(await client.getAll()).toEqual([1, 2]);
  expect(() => client.getStream()).toThrow(misuse(/Client.getStream.*returns/));
});

it.each([
  [{ remvoe: permitAll }, /"remvoe", which matches no method/],
  [{ 'find*': permitAll }, /"find\*"/],
  [{ 'get.ll': permitAll }, /matches no method/],
  [{ label: permitAll }, /matches no method/],
  [{ remove: undefined }, /got undefined/],
  [{ remove: { preAuthorise: permitAll } }, /unknown option/],
  [{ remove: { preAuthorize: permitAll, returns: 'stream' } }, /'observable'/],
  [permitAll, /object of rules/],
])('refuses the table %o', (bad, message) => {
  expect(() => secureObject(new Client(), bad)).toThrow(misuse(message));
});

it("keeps a client's own kind of Promise when no rule needs its value", () => {
  const request = Object.assign(Promise.resolve(1), { cancel: () => undefined });
  expect(secureObject({ get: () => request }, { get: permitAll }).get()).toBe(request);
});
