// What CASL, Nest and OpenTelemetry cost through this package.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { AbilityBuilder, createMongoAbility, subject } from '@casl/ability';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import { from } from 'rxjs';
import { createAuthentication, can, runWith } from 'stream-authz';
import { casl } from 'stream-authz/casl';
import { instrument } from 'stream-authz/opentelemetry';
import { postFilter } from 'stream-authz/rxjs';
import type { Ratio } from './race.js';
import { atTwoSizes } from './sizes.js';
import { alice, docsOf, isAllowed } from './workload.js';

class Reader extends MetricReader {
  onShutdown = (): Promise<void> => Promise.resolve();
  onForceFlush = (): Promise<void> => Promise.resolve();
}

export function withOpenTelemetry(): Promise<Ratio[]> {
  const work = (size: string): string => `A filter of ${size} elements, with OpenTelemetry on`;
  return atTwoSizes({ work, against: 'off', size: 20_000, goal: 0.6 }, (count) => {
    const [docs, reader] = [docsOf(count), new Reader()];
    const meterProvider = new MeterProvider({ readers: [reader] });
    const tracerProvider = new BasicTracerProvider();
    let denials = 0;
    const filter = (): void => {
      let allowed = 0;
      runWith(alice, () =>
        from(docs)
          .pipe(postFilter(isAllowed))
          .subscribe(() => allowed++),
      );
      assert.equal(allowed, count / 2);
    };
    return {
      count,
      ours() {
        const stop = instrument({ meterProvider, tracerProvider });
        filter();
        stop();
        denials += count / 2;
      },
      theirs: filter,
      async close() {
        const [scope] = (await reader.collect()).resourceMetrics.scopeMetrics;
        assert.equal(scope?.metrics[0]?.dataPoints[0]?.value, denials);
      },
    };
  });
}

function abilityFor({ name }: { name: string }) {
  const { can: allow, cannot, build } = new AbilityBuilder(createMongoAbility);
  allow('read', 'Doc', { owner: name });
  allow(['update', 'delete'], 'Doc', { owner: name, locked: false });
  allow('read', 'Comment');
  allow('update', 'Comment', { author: name });
  cannot('read', 'Doc', { secret: true });
  return build();
}

function caslCalls(perUser: boolean): Promise<Ratio[]> {
  const rule = casl(abilityFor, { action: 'read', mapping: { type: 'Doc' }, perUser });
  const work = (size: string): string =>
    `${size} calls of can(casl(...)) in a request${perUser ? ', with perUser' : ''}`;
  return atTwoSizes({ work, against: 'one ability', size: 20, goal: 0.4 }, (calls) => {
    const requests = 10_000 / calls;
    const docs = docsOf(calls).map((doc) => subject('Doc', doc));
    const inEachRequest = async (count: () => Promise<number> | number): Promise<void> => {
      for (let request = 0; request < requests; request++) {
        const user = createAuthentication({ name: alice.name });
        assert.equal(await runWith(user, count), calls / 2);
      }
    };
    return {
      count: requests * calls,
      ours: () =>
        inEachRequest(async () => {
          let allowed = 0;
          for (const doc of docs) if (await can(rule, doc)) allowed++;
          return allowed;
        }),
      theirs: () =>
        inEachRequest(() => {
          const ability = abilityFor(alice);
          return docs.filter((doc) => ability.can('read', doc)).length;
        }),
    };
  });
}

export async function caslQuestions(): Promise<Ratio[]> {
  return [...(await caslCalls(true)), ...(await caslCalls(false))];
}

const REQUEST = 'GET / HTTP/1.1\r\nHost: localhost\r\nUser: alice\r\n\r\n';

/** Sends requests in turn over one connection. A bare socket keeps the client's share of the time small. */
async function requestInTurn(port: number, count: number): Promise<void> {
  const socket = connect(port, '127.0.0.1').setEncoding('latin1');
  for (let sent = 0; sent < count; sent++) {
    socket.write(REQUEST);
    const [reply] = (await once(socket, 'data')) as [string];
    assert.ok(reply.startsWith('HTTP/1.1 200') && reply.endsWith('{"id":1}'));
  }
  socket.destroy();
}

async function startNest(kind: 'ours' | 'plain') {
  const child = fork(new URL('nest-server.ts', import.meta.url), [kind]);
  const [port] = (await once(child, 'message')) as [number];
  const load = (count: number) =>
    Promise.all(Array.from({ length: 10 }, () => requestInTurn(port, count / 10)));
  await load(3000);
  return { child, load };
}

export async function nestRequests(): Promise<Ratio[]> {
  const [ours, plain] = await Promise.all([startNest('ours'), startNest('plain')]);
  const work = (size: string): string => `${size} Nest requests under @Authorize, over HTTP`;
  try {
    return await atTwoSizes({ work, against: 'a plain guard', size: 100, goal: 0.7 }, (count) => ({
      count,
      ours: () => ours.load(count),
      theirs: () => plain.load(count),
    }));
  } finally {
    for (const { child } of [ours, plain]) child.kill();
  }
}
