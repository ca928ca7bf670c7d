// What one change costs a client's copy, as the copy grows.
import assert from 'node:assert/strict';
import { liveCopy } from 'stream-authz/client';
import type { Ratio } from './race.js';
import { atTwoSizes } from './sizes.js';

const CHANGES_IN_A_RUN = 5000;

const frameOf = (event: object): string => `data: ${JSON.stringify(event)}\n\n`;

/** A live copy of this many entities. `run` sends it changes, each in a chunk of its own. */
async function copyOf(size: number): Promise<{ run: () => Promise<void>; close: () => void }> {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const writer = writable.getWriter();
  const headers = { 'content-type': 'text/event-stream' };
  const copy = liveCopy<number, number>('/', {
    fetch: async () => new Response(readable, { headers }),
  });
  let onChange: (entities: ReadonlyMap<number, number>) => void = () => undefined;
  copy.subscribe(({ entities }) => {
    onChange(entities);
  });
  const write = (text: string): Promise<ReadonlyMap<number, number>> =>
    new Promise((resolve) => {
      onChange = resolve;
      void writer.write(Buffer.from(text));
    });
  const rows = Array.from({ length: size }, (_, key) => frameOf({ type: 'set', key, value: 0 }));
  await write(rows.join('') + frameOf({ type: 'ready' }));
  let value = 0;
  const run = async (): Promise<void> => {
    for (let count = 0; count < CHANGES_IN_A_RUN; count++) {
      const key = (++value * 7919) % size;
      const entities = await write(frameOf({ type: 'set', key, value }));
      assert.ok(entities.get(key) === value && entities.size === size, 'The copy is wrong');
    }
  };
  return { run, close: copy.close };
}

export function changeToCopy(): Promise<Ratio[]> {
  const work = (size: string): string => `A change to a liveCopy of ${size} entities`;
  return atTwoSizes(
    { work, against: 'the same with 1,000', size: 10_000, goal: 0.3 },
    async (size) => {
      const [large, small] = [await copyOf(size), await copyOf(1000)];
      const close = (): void => {
        large.close();
        small.close();
      };
      return { count: CHANGES_IN_A_RUN, ours: large.run, theirs: small.run, close };
    },
  );
}
