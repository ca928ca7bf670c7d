import { GRPC } from '@cerbos/grpc';
import { anyOf, bulk, hasRole } from 'stream-authz';
import { cerbos } from 'stream-authz/cerbos';
import { expression } from 'stream-authz/expression';
import { where } from 'stream-authz/query';
import { startCerbos } from '../tests/integration/support/cerbos.js';
import * as by from './contenders.js';
import { compare, race, type Contender, type Ratio } from './race.js';
import {
  alice,
  BATCH,
  IN_FLIGHT,
  instant,
  isAllowed,
  LATENCY_MS,
  slow,
  type Doc,
} from './workload.js';

export async function withLatency(): Promise<{ ratios: Ratio[]; shareOfLimit: number[] }> {
  const size = 10_000;
  const oneAtATime = bulk(slow, { concurrency: 1 });
  const ms = await race(size, {
    push: by.ourObservable(bulk(slow)),
    pushOne: by.ourObservable(oneAtATime),
    ordered: by.bufferTimeConcatMap(slow),
    unordered: by.bufferCountMergeMap(slow),
    pull: by.ourIterable(bulk(slow)),
    pullOne: by.ourIterable(oneAtATime),
    byHand: by.handWritten(slow),
    byHandFour: by.handWritten(slow, IN_FLIGHT),
  });
  const limitMs = (size / (BATCH * IN_FLIGHT)) * LATENCY_MS;
  const ratios = [
    ...compare('RxJS, 5 ms a call', size, ms.push, [
      ['bufferTime + concatMap', ms.ordered, 3.5],
      ['bufferCount + mergeMap(4), unordered', ms.unordered, 0.95],
    ]),
    ...compare('Generator, 5 ms a call', size, ms.pull, [
      ['hand-written generator', ms.byHand, 3],
      ['hand-written generator, 4 in flight', ms.byHandFour],
    ]),
    ...compare('RxJS, 5 ms, concurrency 1', size, ms.pushOne, [
      ['bufferTime + concatMap', ms.ordered],
    ]),
    ...compare('Generator, 5 ms, concurrency 1', size, ms.pullOne, [
      ['hand-written generator', ms.byHand],
    ]),
  ];
  return { ratios, shareOfLimit: [limitMs / ms.push, limitMs / ms.pull] };
}

export async function instantObservable(): Promise<Ratio[]> {
  const size = 100_000;
  const ms = await race(size, {
    ours: by.ourObservable(bulk(instant)),
    underAnyOf: by.ourObservable(anyOf(hasRole('ADMIN'), bulk(instant))),
    ordered: by.bufferTimeConcatMap(instant),
    unordered: by.bufferCountMergeMap(instant),
  });
  return [
    ...compare('RxJS, instant backend', size, ms.ours, [
      ['bufferTime + concatMap', ms.ordered, 1.5],
      ['bufferCount + mergeMap(4), unordered', ms.unordered],
    ]),
    ...compare('The same under anyOf(hasRole, bulk)', size, ms.underAnyOf, [
      ['bufferTime + concatMap', ms.ordered, 1.2],
    ]),
  ];
}

export async function instantIterable(): Promise<Ratio[]> {
  const size = 50_000;
  const ms = await race(size, {
    ours: by.ourIterable(bulk(instant)),
    byHand: by.handWritten(instant),
    ix: by.ixBufferConcatMap(instant),
    loader: by.dataLoaderPMap(instant),
  });
  return compare('Generator, instant backend', size, ms.ours, [
    ['hand-written generator', ms.byHand, 1.2],
    ['Ix buffer + concatMap', ms.ix, 5],
    ['DataLoader + pMapIterable', ms.loader, 3],
  ]);
}

export async function synchronous(): Promise<Ratio[]> {
  const size = 1_000_000;
  const ms = await race(size, {
    ours: by.ourObservable(isAllowed),
    where: by.ourObservable(where<Doc>(({ name }) => ({ owner: name }))),
    bare: by.bareFilter(isAllowed),
    wrapped: by.wrappedFilter(isAllowed),
  });
  return [
    ...compare('RxJS, synchronous rule', size, ms.ours, [['bare filter', ms.bare, 0.6]]),
    ...compare('RxJS, where', size, ms.where, [['bare filter', ms.bare, 0.4]]),
    ...compare('A bare filter, with the package loaded', size, ms.wrapped, [
      ['the same without it', ms.bare, 0.5],
    ]),
  ];
}

export async function shortStreams(): Promise<Ratio[]> {
  const [size, length] = [200_000, 20];
  const inShortStreams =
    (make: () => Contender): Contender =>
    async (docs, take) => {
      for (let from = 0; from < docs.length; from += length)
        void make()(docs.slice(from, from + length), take);
    };
  const ms = await race(size, {
    ours: inShortStreams(() => by.ourObservable(isAllowed)),
    bare: inShortStreams(() => by.bareFilter(isAllowed)),
  });
  return compare('A stream of 20, created and ended', size / length, ms.ours, [
    ['bare filter', ms.bare, 0.25],
  ]);
}

export async function expressions(): Promise<Ratio[]> {
  const size = 100_000;
  const text = "hasRole('ADMIN') or filterObject.owner == authentication.name";
  const root = {
    authentication: alice,
    hasRole: (role: string) => alice.authorities.includes(`ROLE_${role}`),
  };
  const ms = await race(size, {
    ours: by.ourObservable(expression(text)),
    spel: by.spel2js(text, root),
  });
  return compare('RxJS, expression rule', size, ms.ours, [['spel2js', ms.spel, 3.5]]);
}

export async function realCerbos(): Promise<Ratio[]> {
  const size = 2000;
  const server = await startCerbos();
  const client = new GRPC(server.grpc, { tls: false });
  const resource = ({ id, owner }: Doc) => ({ type: 'document', id, attributes: { owner } });
  const principal = { id: alice.name, roles: ['USER'] };
  const native = ({ id, owner }: Doc) => ({ kind: 'document', id: String(id), attr: { owner } });
  const askMany = async (docs: readonly Doc[]): Promise<boolean[]> => {
    const resources = docs.map((doc) => ({ resource: native(doc), actions: ['read'] }));
    const { results } = await client.checkResources({ principal, resources });
    return results.map((result) => result.isAllowed('read') === true);
  };
  try {
    const ms = await race(size, {
      ours: by.ourObservable(cerbos(client, { action: 'read', resource })),
      each: by.oneCallEach((doc) =>
        client.isAllowed({ principal, resource: native(doc), action: 'read' }),
      ),
      unordered: by.bufferCountMergeMap(askMany, 50),
    });
    return compare('Real Cerbos, batches of 50', size, ms.ours, [
      ['one call per element, in turn', ms.each, 15],
      ['bufferCount + mergeMap(4), unordered', ms.unordered],
    ]);
  } finally {
    client.close();
    await server.stop();
  }
}
