import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Backlog } from '../../src/core/backlog.js';
import { range } from '../support/kinds.js';

it('keeps each result with its own element, across pages and after it was emptied', () => {
  const kind = fc.constantFrom('add', 'addAsked', 'ask', 'answer', 'take', 'take', 'clear');
  const steps = fc.array(fc.tuple(kind, fc.integer({ min: 1, max: 700 })), { size: 'medium' });
  const property = fc.property(steps, (steps) => {
    const backlog = new Backlog();
    let [asked, unasked, left, made] = [[], [], [], 0];
    for (const [step, count] of steps) {
      const ticket = backlog.nextTicket;
      if (step === 'add') {
        for (let i = 0; i < count; i++) backlog.add((unasked[unasked.length] = made++));
      } else if (step === 'addAsked') {
        const result = count % 2 === 0 ? `for ${made}` : undefined;
        asked.push({ ticket, element: made, result });
        backlog.addAsked(made++, result);
      } else if (step === 'ask' && unasked.length > 0) {
        const run = unasked.splice(0, count);
        expect(run.map((_, index) => backlog.elementOf(ticket + index))).toEqual(run);
        run.forEach(() => backlog.markAsked(undefined));
        asked.push(...run.map((element, index) => ({ ticket: ticket + index, element })));
      } else if (step === 'answer' && asked.length > 0) {
        const run = asked.slice(count % asked.length);
        for (const entry of run) entry.result = `for ${backlog.elementOf(entry.ticket)}`;
        for (const { ticket, result } of run) backlog.setResult(ticket, result);
        if (count % 2 === 0) {
          for (const entry of asked)
            backlog.setResult(entry.ticket, (entry.result = `for ${entry.element}`));
        }
      } else if (step === 'take') {
        const taken = asked.splice(0, count);
        expect(taken.map(() => [backlog.oldestResult(), backlog.takeOldest()])).toEqual(
          taken.map(({ element, result }) => [result && `for ${element}`, element]),
        );
      } else if (step === 'clear') {
        backlog.clear();
        [left, asked, unasked] = [asked.map(({ ticket }) => ticket), [], []];
      }
      // A late answer for an element that has left must reach no other element.
      for (const back of range(3)) {
        backlog.setResult((asked[0]?.ticket ?? backlog.nextTicket) - back - 1, 'too late');
      }
      // Nor may an answer that comes before its question.
      for (const ahead of range(2)) backlog.setResult(backlog.nextTicket + ahead, 'too early');
      for (const ticket of left.slice(-3)) {
        backlog.setResult(ticket, 'too late');
        expect(backlog.elementOf(ticket)).toBeUndefined();
      }
      expect([backlog.asked, backlog.unasked]).toEqual([asked.length, unasked.length]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});
