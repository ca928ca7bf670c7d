import { denyAll, permitAll, secureObject, subscribeToAudit } from 'stream-authz';
import { expect, it, onTestFinished } from 'vitest';
import { ended, forBothKinds, isEven } from '../support/kinds.js';

const boom = new Error('boom');
const after = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));

forBothKinds('an async onDenied', ({ from, run, postAuthorize }) => {
  it('is awaited in its place, and audited as a denial only', async () => {
    const events = [];
    onTestFinished(subscribeToAudit(({ type }) => events.push(type), { grants: true }));
    const onDenied = (_, value) => after(10 - value, -value);
    const result = await run(postAuthorize(isEven, { onDenied })(from([1, 2, 3, 5, 6])), 30);
    expect(result).toMatchObject(ended([-1, 2, -3, -5, 6]));
    expect(events).toEqual(['denied', 'granted', 'denied', 'denied', 'granted']);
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
