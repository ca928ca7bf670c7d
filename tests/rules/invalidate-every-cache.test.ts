import { cached, can, runWith } from 'stream-authz';
import { expect, it } from 'vitest';
import { invalidateEveryCache } from '../../src/rules/cached.js';
import { alice, bob } from '../support/users.js';

const KEPT = { ttlMs: 60_000, max: 1000 };

it('invalidateEveryCache reaches each cached rule, by name and by key', async () => {
  const asked = [];
  const rules = ['a', 'b'].map((name) =>
    cached((id, { authentication }) => asked.push(name + id + authentication.name) > 0, {
      key: (id: number) => id,
      ...KEPT,
    }),
  );
  const askAll = async () => {
    asked.length = 0;
    for (const rule of rules)
      for (const user of [alice, bob])
        for (const id of [1, 2]) await runWith(user, () => can(rule, id));
    return asked;
  };
  await askAll();
  invalidateEveryCache({ name: 'bob', key: '2' });
  expect(await askAll()).toEqual(['a2bob', 'b2bob']);
  invalidateEveryCache({ key: 1 });
  expect(await askAll()).toEqual(['a1alice', 'a1bob', 'b1alice', 'b1bob']);
  invalidateEveryCache();
  expect(await askAll()).toHaveLength(8);
});
