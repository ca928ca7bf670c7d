// 2,000 viewers of 200 entities each: what a recheck, a restart and an idle viewer cost.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { NEVER, type Observable } from 'rxjs';
import { createAuthentication, loadQueue, runWith, type LoadQueue } from 'stream-authz';
import { createAccessBus, type AccessBus } from 'stream-authz/bus';
import { send, sse } from 'stream-authz/http';
import { liveView } from 'stream-authz/rxjs';

const [VIEWERS, ENTITIES] = [2000, 200];
const [POOL, LOAD_MS] = [10, 80];

interface Row {
  id: number;
  owner: string;
  title: string;
}

const rowOf = (id: number): Row => ({ id, owner: 'carol', title: `The report of week ${id}` });

async function until(done: () => boolean): Promise<void> {
  while (!done()) await setTimeout(1);
}

/** A table, and a view of it for each viewer. */
class Table {
  rowsLoaded = 0;
  hidden = -1;

  constructor(
    private readonly bus: AccessBus,
    private readonly loadMs = 0,
    private readonly queue?: LoadQueue,
  ) {}

  view(name: string): Observable<{ type: string }> {
    const load = async ({ keys }: { keys?: unknown[] }): Promise<Row[]> => {
      await (this.loadMs > 0 ? setTimeout(this.loadMs) : setImmediate());
      const rows =
        keys?.map(Number).map(rowOf) ?? Array.from({ length: ENTITIES }, (_, id) => rowOf(id));
      this.rowsLoaded += rows.length;
      return rows;
    };
    return (NEVER as Observable<Row>).pipe(
      liveView((row) => row.id !== this.hidden, {
        key: (row) => row.id,
        load,
        recheck: this.bus.changesFor(name),
        queue: this.queue,
      }),
    );
  }
}

/** The rows that are loaded when one entity is unshared, and the time until all are ready at first. */
export async function restartAndUnshare(): Promise<{ rows: number; overLimit: number }> {
  // The bus's regular rechecks would be counted with the rows of the unsharing.
  const bus = await createAccessBus({ maxAgeMs: 1e9 });
  const table = new Table(bus, LOAD_MS, loadQueue({ concurrency: POOL }));
  const seen: Record<string, number> = { ready: 0, remove: 0 };
  const start = performance.now();
  const views = Array.from({ length: VIEWERS }, (_, index) =>
    runWith(createAuthentication({ name: `user${index}` }), () =>
      table.view(`user${index}`).subscribe(({ type }) => (seen[type] = (seen[type] ?? 0) + 1)),
    ),
  );
  await until(() => seen.ready === VIEWERS);
  const overLimit = (performance.now() - start) / ((VIEWERS / POOL) * LOAD_MS);
  [table.rowsLoaded, table.hidden] = [0, 7];
  await bus.changed({ keys: [7] });
  await until(() => seen.remove === VIEWERS);
  assert.equal(seen.set, VIEWERS * ENTITIES);
  for (const view of views) view.unsubscribe();
  return { rows: table.rowsLoaded, overLimit };
}

// The clients are in a process of their own, so that their memory is not counted.
const CLIENTS = `
  const open = () => new Promise((resolve) => require('http').get(process.argv[1], (response) =>
    response.on('data', (chunk) => chunk.includes('"ready"') && resolve())));
  process.on('message', async (count) => {
    for (let left = count; left > 0; left -= 50) await Promise.all(Array.from({ length: 50 }, open));
    process.send('ready');
  });`;

/** The heap that one idle viewer takes, with its session and its socket. */
export async function heapPerViewer(): Promise<number> {
  const bus = await createAccessBus();
  const table = new Table(bus);
  let count = 0;
  const server = createServer((_, response) => {
    const name = `user${count++}`;
    void bus
      .session(name, () => createAuthentication({ name }))
      .then((user) => runWith(user, () => send(sse(table.view(name)), response)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const clients = spawn(process.execPath, ['-e', CLIENTS, url], {
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  const heapWith = async (viewers: number): Promise<number> => {
    clients.send(viewers);
    await once(clients, 'message');
    gc?.();
    return process.memoryUsage().heapUsed;
  };
  const before = await heapWith(100);
  const bytes = ((await heapWith(VIEWERS)) - before) / VIEWERS;
  clients.kill();
  await once(server.close(), 'close');
  return bytes;
}
