import { inspect } from 'node:util';
import { Subject } from 'rxjs';
import { authorize, deny, permitAll, subscribeToAudit } from 'stream-authz';
import { where } from 'stream-authz/query';
import * as rx from 'stream-authz/rxjs';
import { expect, it, onTestFinished } from 'vitest';
import { ended, forBothKinds, misuse, settle } from '../../support/kinds.js';

const boom = new Error('boom');
const [mine, theirs, broken] = ['mine', 'theirs', 'broken'].map((id) => ({ id, text: 'secret' }));

function rule(doc) {
  if (doc === broken) throw boom;
  return doc === mine || deny('not yours');
}

forBothKinds('decide', ({ from, run, decide }) => {
  it('gives only a grant a value, and audits each outcome', async () => {
    const events: string[] = [];
    onTestFinished(subscribeToAudit(({ type }) => events.push(type), { grants: true }));
    const result = await run(decide(rule)(from([mine, theirs, broken])));
    expect(result).toMatchObject(
      ended([
        { outcome: 'granted', value: mine },
        { outcome: 'denied', withheld: theirs, reason: 'not yours' },
        { outcome: 'failed', withheld: broken, error: { code: 'RULE_FAILED', cause: boom } },
      ]),
    );
    expect(result.values.map((decision) => 'value' in decision)).toEqual([true, false, false]);
    expect(events).toEqual(['granted', 'denied', 'failed']);
  });

  it('keeps a withheld element out of JSON, logs and copies', async () => {
    const { values } = await run(decide(rule)(from([theirs, broken])));
    const copies = [structuredClone(values), values.map((decision: object) => ({ ...decision }))];
    expect(JSON.stringify(values) + inspect([values, copies], { depth: 9 })).not.toMatch(/secret/);
  });

  it('ends at a mistake in the program, and discards that element', async () => {
    const mistaken = (doc) => authorize(rule, doc, { timeoutMs: -1 }).then(() => true);
    for (const [given, element, message] of [
      [mistaken, mine, /timeoutMs/],
      [rule, [mine], /each: false/],
    ] as const) {
      const discarded: unknown[] = [];
      const onDiscard = (each) => discarded.push(each);
      const { values, errors } = await run(decide(given, { onDiscard })(from([element])));
      expect([values, errors, discarded]).toEqual([[], [misuse(message)], [element]]);
    }
  });

  it('judges a collection only whole, and takes no onError', async () => {
    const whole = decide((list) => list.length === 1, { each: false });
    expect(await run(whole(from([[mine]])))).toMatchObject(ended([{ value: [mine] }]));
    expect(() => decide(permitAll, { each: true })).toThrow(misuse(/only false/));
    expect(() => decide(permitAll, { onError: 'drop' })).toThrow(misuse(/unknown option/));
  });
});

it('gets every event of a fanOut, though a filter of its decisions follows', async () => {
  const [games, seen] = [new Subject(), [] as string[]];
  const subscription = rx
    .fanOut(games)
    .pipe(rx.decide(where({ outcome: 'won' })), rx.postFilter(where({ outcome: 'denied' })))
    .subscribe(({ withheld }) => seen.push(withheld.outcome));
  await settle();
  for (const outcome of ['won', 'lost']) games.next({ outcome });
  subscription.unsubscribe();
  expect(seen).toEqual(['lost']);
});
