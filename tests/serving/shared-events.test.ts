// An event's JSON is written once for many clients, and each still gets what it would get alone.
import fc from 'fast-check';
import { map, Subject } from 'rxjs';
import { createAuthentication, currentAuthentication, runWith } from 'stream-authz';
import { ndjson, sse } from 'stream-authz/http';
import { expect, it, vi } from 'vitest';
import { range } from '../support/kinds.js';
import { runs } from '../support/properties.js';

const padding = 'x'.repeat(300);
const NAMES = ['a', 'b', 'c', 'd', 'e'];

/** What each user reads, if `viewOf` gives their view of each event that `emit` sends. */
async function served(emit, viewOf = (event) => event, serve = ndjson) {
  const events = new Subject();
  const open = (name) =>
    runWith(createAuthentication({ name }), () =>
      serve(events.pipe(map((event) => viewOf(event, name)))),
    );
  const responses = await Promise.all(NAMES.map(open));
  emit(events);
  events.complete();
  return Promise.all(responses.map((response) => response.text()));
}
const lines = (...values) => values.map((value) => `${JSON.stringify(value)}\n`).join('');

it('stringifies an event twice at most, even if each client has a copy', async () => {
  const event = { padding, at: new Date(0), tags: [{ none: undefined }, null] };
  const [expected, stringify] = [lines(event), vi.spyOn(JSON, 'stringify')];
  const texts = await served(
    (events) => events.next(event),
    (each) => ({ ...each }),
  );
  const calls = stringify.mock.calls.filter(([value]) => value?.padding);
  expect([calls.length, texts]).toEqual([2, NAMES.map(() => expected)]);
});

it('sees a change to an object that is emitted again', async () => {
  const event = { padding, nested: { count: 0 }, at: new Date(0) };
  let expected = '';
  const changes = [
    () => 0,
    () => event.nested.count++,
    () => event.at.setTime(1),
    () => delete event.at,
  ];
  const texts = await served((events) => {
    for (const change of changes) {
      change();
      expected += lines(event);
      events.next(event);
    }
  });
  expect(texts).toEqual(NAMES.map(() => expected));
});

const secretOf = (name = currentAuthentication().name) =>
  name === 'c' || name === 'b' || name === 'a' ? 'secret' : null;

it.each([
  [
    'is changed for each',
    { padding },
    (event, name) => Object.assign(event, { value: secretOf(name) }),
  ],
  [
    'has a getter',
    {
      padding,
      get value() {
        return secretOf();
      },
    },
    undefined,
  ],
  ['has toJSON', { toJSON: () => ({ padding, value: secretOf() }) }, undefined],
])('gives each user their own of one object that %s', async (_, event, viewOf) => {
  const texts = await served((events) => events.next(event), viewOf);
  expect(texts).toEqual(NAMES.map((name) => lines({ padding, value: secretOf(name) })));
});

it("keeps each client's own id", async () => {
  const serve = (stream) => sse(stream, { id: () => currentAuthentication().name });
  const texts = await served((events) => events.next(padding), undefined, serve);
  expect(texts).toEqual(NAMES.map((name) => `:\n\nid: ${name}\ndata: "${padding}"\n\n`));
});

it('never takes one value for another that is nearly the same', async () => {
  const odd = [
    0,
    '0',
    'a',
    null,
    undefined,
    NaN,
    new Date(0),
    new Date(1),
    Object(1),
    Object.create({ a: 0 }),
    new Map(),
    String,
  ];
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(...odd),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom('a', 'b'), tie('value'), { noNullPrototype: true }),
    ),
  }));
  const holds = async (first, second) => {
    const values = range(5).map((index) => [padding, index < 3 ? first : second]);
    const texts = await served(
      (events) => events.next(0),
      (_, name) => values[NAMES.indexOf(name)],
    );
    expect(texts).toEqual(values.map((each) => lines(each)));
  };
  await fc.assert(fc.asyncProperty(value, value, holds), runs(500));
});
