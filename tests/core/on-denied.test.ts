import {
  denyAll,
  liveAuthentication,
  permitAll,
  secureObject,
  subscribeToAudit,
} from 'stream-authz';
import { expect, it, onTestFinished } from 'vitest';
import { deniedAfter, ended, failedAfter, forBothKinds, isEven, settle } from '../support/kinds.js';
import { alice } from '../support/users.js';

const boom = new Error('boom');
const after = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));

forBothKinds('an async onDenied', ({ from, run, preAuthorize, postAuthorize, whileAuthorized }) => {
  it('is awaited in its place, and audited as a denial only', async () => {
    const events = [];
    onTestFinished(subscribeToAudit(({ type }) => events.push(type), { grants: true }));
    const onDenied = (_, value) => after(10 - value, -value);
    const result = await run(postAuthorize(isEven, { onDenied })(from([1, 2, 3, 5, 6])), 30);
    expect(result).toMatchObject(ended([-1, 2, -3, -5, 6]));
    expect(events).toEqual(['denied', 'granted', 'denied', 'denied', 'granted']);
  });

  it.each([preAuthorize, whileAuthorized])(
    "gives a denied stream's only element",
    async (operator) => {
      const guarded = operator(denyAll, { onDenied: () => after(5, 'mask') })(from([1]));
      expect(await run(guarded, 5)).toMatchObject(ended(['mask']));
    },
  );

  it.each([preAuthorize, postAuthorize])('ends the stream with its rejection', async (operator) => {
    const guarded = operator(denyAll, { onDenied: () => Promise.reject(boom) })(from([1, 2]));
    expect(await run(guarded)).toMatchObject({ values: [], errors: [boom] });
  });

  it('times out, ahead of what follows it', async () => {
    const options = { onDenied: () => new Promise(() => undefined), timeoutMs: 10 };
    const result = await run(postAuthorize(isEven, options)(from([0, 1, 2])), 10);
    expect(result).toMatchObject(failedAfter([0], 'TIMEOUT'));
  });

  it('gives nothing after a revocation', async () => {
    const authentication = liveAuthentication(alice);
    const options = { authentication, onDenied: () => after(5, 'mask') };
    const result = await run(postAuthorize(denyAll, options)(from([1])));
    authentication.revoke();
    await settle(5);
    expect(result).toMatchObject(deniedAfter([], { status: 401 }));
  });
});

forBothKinds('an async onChange', ({ source, run, whileAuthorized }) => {
  it('ends the stream with its rejection', async () => {
    const input = source();
    const result = await run(
      whileAuthorized(permitAll, { onChange: () => Promise.reject(boom) })(input.stream),
    );
    expect([result.errors, input.closed]).toEqual([[boom], 1]);
  });
});

it('returns the Promise of an async onDenied from a method that is checked at the call', async () => {
  const preAuthorize = { rule: denyAll, onDenied: async () => 'mask' };
  const client = secureObject({ get: () => Promise.resolve('secret') }, { get: { preAuthorize } });
  expect(await client.get()).toBe('mask');
});
