import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  AckPolicy,
  jetstreamManager,
  RetentionPolicy,
  type JetStreamClient,
  type JetStreamManager,
} from '@nats-io/jetstream';
import { connect, nanos } from '@nats-io/transport-node';
import { BrokerServer } from '../cluster/broker-server.js';

interface Queue {
  readonly js: JetStreamClient;
  readonly manager: JetStreamManager;
  stop(): Promise<void>;
}

/** The durable consumer that workers share. */
export const WORKER = {
  durable_name: 'worker',
  ack_policy: AckPolicy.Explicit,
  ack_wait: nanos(300_000),
};

/** Starts a throw-away NATS server, with these jobs in the stream JOBS and an empty stream DEAD. */
export async function startQueue(jobs: readonly string[]): Promise<Queue> {
  const folder = await mkdtemp(join(tmpdir(), 'jetstream-'));
  const server = await BrokerServer.start('nats', '--jetstream', '--store_dir', folder);
  const connection = await connect({ servers: `127.0.0.1:${server.port}` });
  const manager = await jetstreamManager(connection, { timeout: 60_000 });
  const js = manager.jetstream();
  const retention = RetentionPolicy.Workqueue;
  await manager.streams.add({ name: 'JOBS', subjects: ['jobs'], retention });
  await manager.streams.add({ name: 'DEAD', subjects: ['dead.*'] });
  await manager.consumers.add('JOBS', WORKER);
  await Promise.all(jobs.map((job) => js.publish('jobs', job)));
  return {
    js,
    manager,
    async stop() {
      await connection.close();
      await server.kill();
      await rm(folder, { recursive: true, force: true });
    },
  };
}
