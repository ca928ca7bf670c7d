// Short calls, which is what a service mostly makes.
import {
  AccessDeniedError,
  bulk,
  can,
  currentAuthentication,
  hasRole,
  PreAuthorize,
  secure,
} from 'stream-authz';
import { compare, race, type Contender, type Ratio } from './race.js';
import { instant, isAllowed, type Doc } from './workload.js';

const isUser = (): boolean => currentAuthentication().authorities.includes('ROLE_USER');

function requireUser(): void {
  if (!isUser()) throw new AccessDeniedError();
}

const awaiting =
  (find: (doc: Doc) => Promise<Doc>): Contender =>
  async (docs, take) => {
    for (const doc of docs) if (isAllowed(await find(doc))) take(doc);
  };

export async function securedCall(): Promise<Ratio[]> {
  const size = 100_000;
  const ms = await race(size, {
    ours: awaiting(secure(async (doc: Doc) => doc, { preAuthorize: hasRole('USER') })),
    byHand: awaiting(async (doc) => {
      requireUser();
      return doc;
    }),
  });
  return compare('Secured async call, hasRole', size, ms.ours, [
    ['the same check written in the function', ms.byHand, 0.7],
  ]);
}

export async function question(): Promise<Ratio[]> {
  const size = 100_000;
  const asking =
    (ask: () => Promise<boolean>): Contender =>
    async (docs, take) => {
      for (const doc of docs) if ((await ask()) && isAllowed(doc)) take(doc);
    };
  const ms = await race(size, {
    ours: asking(() => can(hasRole('USER'))),
    byHand: asking(async () => isUser()),
  });
  return compare('can(hasRole(...))', size, ms.ours, [
    ['an async function with that check', ms.byHand, 0.5],
  ]);
}

@PreAuthorize(hasRole('USER'))
class Secured {
  find(doc: Doc): Doc {
    return doc;
  }
}

class ByHand {
  find(doc: Doc): Doc {
    requireUser();
    return doc;
  }
}

export async function synchronousMethod(): Promise<Ratio[]> {
  const size = 500_000;
  const calling =
    (service: { find(doc: Doc): Doc }): Contender =>
    async (docs, take) => {
      for (const doc of docs) if (isAllowed(service.find(doc))) take(doc);
    };
  const ms = await race(size, { ours: calling(new Secured()), byHand: calling(new ByHand()) });
  return compare('Secured synchronous method', size, ms.ours, [
    ['the check alone', ms.byHand, 0.1],
  ]);
}

export async function promisedList(): Promise<Ratio[]> {
  const [size, length] = [400_000, 20];
  const load = async (docs: Doc[], from: number): Promise<Doc[]> => docs.slice(from, from + length);
  const listing =
    (list: typeof load): Contender =>
    async (docs, take) => {
      for (let from = 0; from < docs.length; from += length) (await list(docs, from)).forEach(take);
    };
  const ms = await race(size, {
    ours: listing(secure(load, { postFilter: bulk(instant) })),
    byHand: listing(async (docs, from) => {
      const page = await load(docs, from);
      const answers = await instant(page);
      return page.filter((_, index) => answers[index]);
    }),
  });
  return compare('A promised list of 20, bulk rule', size / length, ms.ours, [
    ['call, ask, filter', ms.byHand, 0.25],
  ]);
}
