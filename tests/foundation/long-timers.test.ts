import { expect, it } from 'vitest';
import { kinds, settle, useVirtualTime } from '../support/kinds.js';

useVirtualTime();

it.each(kinds)("waits out a timeout longer than Node's longest timer ($name)", async (kind) => {
  const [timeoutMs, input] = [2 ** 32 + 5, kind.source()];
  const never = () => new Promise(() => undefined);
  const result = await kind.run(kind.preAuthorize(never, { timeoutMs })(input.stream));
  await settle(timeoutMs - 1);
  expect(result.errors).toEqual([]);
  await settle(1);
  expect(result.errors).toMatchObject([{ code: 'TIMEOUT' }]);
});
