import mongoose from 'mongoose';
import { permitAll, secure } from 'stream-authz';
import { expect, it } from 'vitest';
import { captureWarnings, forBothKinds, misuse, range, settle } from '../../support/kinds.js';

/** A large value that counts how often its last node is read. */
function counted() {
  const nodes = range(200).map((id) => ({ id }));
  const probe = { reads: 0, nodes, org: { nodes } };
  const get = () => (probe.reads++, 5);
  Object.defineProperty(nodes, 200, { get, enumerable: true });
  return probe;
}
class Link {
  constructor(readonly to) {}
}
const shape = { id: true, org: true };
const rowsOf = (count, orgOf) => range(count).map((id) => ({ id, org: orgOf(id) }));

forBothKinds('a value that rows share', (kind) => {
  const { source, from, run, consume, filterFields, postFilter, liveView } = kind;
  const ways = {
    stream: (rows) => run(filterFields(shape)(from(rows))),
    list: (rows) => run(filterFields(shape, { each: true })(from([rows]))),
    result: (rows) => secure(async () => rows, { filterFields: shape })(),
    'live view': (rows) =>
      run(liveView(permitAll, { key: ({ id }) => id, fields: shape })(from(rows))),
    pages: (rows) =>
      run(
        postFilter(() => false, { each: 'items' })(
          from(rows.map((row) => ({ ...row, items: [{}] }))),
        ),
      ),
  };
  const places = {
    itself: ({ org }) => org,
    'an array': ({ nodes }) => nodes,
    'in a wrapper': ({ org }) => ({ context: { org } }),
    'an array in an array': ({ nodes }) => [nodes],
    'in an instance': ({ org }) => new Link(org),
  };

  it.each(Object.keys(ways))('is searched as often for 50 rows as for 1: %s', async (way) => {
    captureWarnings();
    for (const place of Object.values(places)) {
      const reads = async (count) => {
        const probe = counted();
        const result = await ways[way](rowsOf(count, () => place(probe)));
        expect(result.errors ?? []).toEqual([]);
        return probe.reads;
      };
      const once = await reads(1);
      // A live view also reads each copy once, to tell later whether it has changed.
      const compared = way === 'live view' ? 49 : 0;
      expect(once).toBeGreaterThan(0);
      expect(await reads(50)).toBeLessThanOrEqual(once + compared);
    }
  });

  it('is still noticed after many rows that share nothing', async () => {
    const probe = counted();
    await ways.stream(rowsOf(300, (id) => (id < 100 ? counted().org : probe.org)));
    expect(probe.reads).toBeLessThanOrEqual(16);
  });

  it('is refused for a later row that it leads back to', async () => {
    const { org } = counted();
    const rows = rowsOf(3, () => ({ org }));
    org.head = { is: rows[2] };
    const { values, errors } = await ways.stream(rows);
    expect([values.length, errors]).toEqual([2, [misuse(/leads back/)]]);
  });

  it('is searched further when a later row holds it behind fewer instances', async () => {
    const behind = (count, end) => range(count).reduce((to) => new Link(to), end);
    const { org } = counted();
    const rows = [
      { id: 0, org: behind(3, org) },
      { id: 1, org },
    ];
    org.head = behind(3, rows[1]);
    const { values, errors } = await ways.stream(rows);
    expect([values.length, errors]).toEqual([1, [misuse(/leads back/)]]);
  });

  it('is searched again by a new stream, and after a second by a running one', async () => {
    const { org } = counted();
    const [first, second] = rowsOf(2, () => org);
    const input = source();
    const running = consume(filterFields(shape)(input.stream));
    await settle();
    input.emit(first);
    await settle();
    org.head = second;
    expect((await ways.stream([second])).errors).toEqual([misuse(/leads back/)]);
    await settle(1000);
    input.emit(second);
    await settle();
    expect([running.values.length, running.errors]).toEqual([1, [misuse(/leads back/)]]);
  });

  it('is searched for every row if it is small', async () => {
    const org = { members: [] };
    const rows = {
      *[Symbol.iterator]() {
        yield { id: 0, org };
        org.members.push({ id: 1, org });
        yield org.members[0];
      },
    };
    expect((await ways.stream(rows)).errors).toEqual([misuse(/leads back/)]);
  });
});

it("loses a Mongoose schema's mask, unless toJSON is called first", async () => {
  const transform = (_, { card }) => ({ card: `…${card.slice(-2)}` });
  const schema = new mongoose.Schema({ card: String }, { toJSON: { transform } });
  const user = new (new mongoose.Mongoose().model('User', schema))({ card: '1234' });
  const shown = secure(async (value) => value, { filterFields: { card: true } });
  expect([await shown(user), await shown(user.toJSON())]).toEqual([
    { card: '1234' },
    { card: '…34' },
  ]);
});
