// An export over loopback, with the client in the same process.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, get, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { bulk, runWith } from 'stream-authz';
import { ndjson, send } from 'stream-authz/http';
import { postFilter } from 'stream-authz/ix';
import { compare, medians, type Ratio } from './race.js';
import { alice, docsOf, generate, instant, isAllowed, type Doc } from './workload.js';

const lineOf = (doc: Doc): string => `${JSON.stringify(doc)}\n`;

async function* linesOf(docs: AsyncIterable<Doc>): AsyncGenerator<string> {
  for await (const doc of docs) yield lineOf(doc);
}

export async function exportOverHttp(): Promise<Ratio[]> {
  const docs = docsOf(50_000);
  const expected = docs.filter(isAllowed).map(lineOf).join('');
  const rule = bulk(instant);
  const guarded = (): AsyncIterable<Doc> => postFilter(rule)(generate(docs));
  const ways: Record<string, (response: ServerResponse) => Promise<void>> = {
    '/ours': (response) => send(ndjson(guarded()), response),
    '/by-hand': (response) => pipeline(linesOf(guarded()), response),
  };
  const server = createServer(
    ({ url = '' }, response) => void runWith(alice, () => ways[url]?.(response)),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;

  const time = (path: string) => async (): Promise<number> => {
    const start = performance.now();
    const [response] = (await once(get({ host: '127.0.0.1', port, path }), 'response')) as [
      IncomingMessage,
    ];
    const chunks = (await response.toArray()) as Buffer[];
    const ms = performance.now() - start;
    assert.ok(Buffer.concat(chunks).toString() === expected, `${path} gave a wrong output`);
    return ms;
  };
  const [ours = NaN, byHand = NaN] = await medians(Object.keys(ways).map(time));
  server.close().closeAllConnections();
  return compare('ndjson of a filtered generator', docs.length, ours, [
    ['a hand-written pipeline', byHand, 1],
  ]);
}
