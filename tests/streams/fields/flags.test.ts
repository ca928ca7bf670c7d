import { Subject } from 'rxjs';
import { embedded, hasRole, permissionFlags, subscribeToAudit } from 'stream-authz';
import { scriptedAuthorizer } from 'stream-authz/testing';
import { expect, it, onTestFinished } from 'vitest';
import { ended, failedAfter, forBothKinds, misuse, range, settle } from '../../support/kinds.js';
import { alice } from '../../support/users.js';

function auditEvents() {
  const events = [];
  onTestFinished(
    subscribeToAudit(({ type, field }) => type === 'bulk' || events.push([type, field]), {
      grants: true,
    }),
  );
  return events;
}

forBothKinds('permissionFlags', ({ name, from, source, run, consume, filterFields, liveView }) => {
  const rows = range(50).map((id) => ({ id, may: 'stored', meta: { id } }));

  it('costs one call for each bulk rule, and no audit event', async () => {
    const events = auditEvents();
    const [edit, remove] = [2, 5].map((step) =>
      scriptedAuthorizer({ allow: ({ id }) => id % step === 0 }),
    );
    const may = permissionFlags({
      edit: edit.bulk(),
      remove: remove.bulk(),
      admin: hasRole('ADMIN'),
    });
    const shaped = filterFields({ id: true, may }, { authentication: alice, mask: () => 'masked' });
    expect(await run(shaped(from(rows)), 10)).toMatchObject(
      ended(
        range(50).map((id) => ({
          id,
          may: { edit: id % 2 === 0, remove: id % 5 === 0, admin: false },
        })),
      ),
    );
    // An async iterable's first 16 elements have a call of their own.
    const calls = name === 'ix' ? 2 : 1;
    expect([edit.calls.length, remove.calls.length, events]).toEqual([calls, calls, []]);
  });

  it("fails the stream with its rule, or is false under 'drop', and reports that", async () => {
    const events = auditEvents();
    const shape = { meta: embedded({ may: permissionFlags({ edit: () => JSON.parse('{') }) }) };
    expect(await run(filterFields(shape)(from([rows[0]])))).toMatchObject(
      failedAfter([], 'RULE_FAILED'),
    );
    expect((await run(filterFields(shape, { onError: 'drop' })(from([rows[0]])))).values).toEqual([
      { meta: { may: { edit: false } } },
    ]);
    expect(events).toEqual(Array(2).fill(['failed', 'meta.may.edit']));
  });

  it('is kept current by a live view', async () => {
    const [recheck, editable] = [new Subject(), new Set()];
    const fields = { may: permissionFlags({ edit: ({ id }) => editable.has(id) }) };
    const options = { key: ({ id }) => id, load: () => rows.slice(0, 2), recheck, fields };
    const view = consume(liveView(() => true, options)(source().stream));
    await settle();
    editable.add(1);
    recheck.next();
    await settle();
    expect(view.values.slice(3)).toEqual([
      { type: 'ready' },
      { type: 'set', key: 1, value: { may: { edit: true } } },
    ]);
    await view.cancel();
  });

  it('refuses what is no table of rules, and is no shape by itself', () => {
    for (const rules of [{}, { edit: true }, hasRole('A'), undefined])
      expect(() => permissionFlags(rules)).toThrow(misuse(/permissionFlags/));
    expect(() => filterFields(permissionFlags({ edit: hasRole('A') }))).toThrow(misuse(/shape/));
  });
});
