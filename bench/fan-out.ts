// One event, for a few of many subscribers.
import assert from 'node:assert/strict';
import * as wrappedRxjs from 'rxjs';
import type { Observable } from 'rxjs';
import { createAuthentication, runWith, type Authentication } from 'stream-authz';
import { where } from 'stream-authz/query';
import { fanOut, liveView, postFilter } from 'stream-authz/rxjs';
import { plainRxjs } from './contenders.js';
import type { Ratio } from './race.js';
import { atTwoSizes, type Pair } from './sizes.js';

interface TeamDoc {
  id: number;
  team: number;
}

const inTeam = where<TeamDoc>(({ details }) => ({ team: details as number }));

/** How the subscribers get their events. `follow` gives one user's stream, of the documents that it sets. */
interface Way {
  rxjs: typeof plainRxjs;
  share: (changes: Observable<TeamDoc>) => Observable<TeamDoc>;
  follow: (feed: Observable<TeamDoc>, user: Authentication) => Observable<unknown>;
}

const indexed = (follow: Way['follow']): Way => ({ rxjs: wrappedRxjs, share: fanOut, follow });
const byHand = (follow: Way['follow']): Way => ({ rxjs: plainRxjs, share: (each) => each, follow });
const filtered: Way['follow'] = (feed) => feed.pipe(postFilter(inTeam));

/** Subscribes `size` users in teams of `recipients`, for each of the two ways. */
async function pairOf(size: number, recipients: number, count: number, ways: Way[]): Promise<Pair> {
  const teams = size / recipients;
  const sources = ways.map(({ rxjs }) => new rxjs.Subject<TeamDoc>());
  const [ours, theirs] = ways.map(({ share, follow }, index) => {
    const changes = sources[index] as wrappedRxjs.Subject<TeamDoc>;
    const feed = share(changes);
    let [delivered, wrong, team] = [0, 0, -1];
    for (let number = 0; number < size; number++) {
      const user = createAuthentication({ name: `user${number}`, details: number % teams });
      const take = (): number => (user.details === team ? delivered++ : wrong++);
      runWith(user, () => follow(feed, user).subscribe(take));
    }
    let id = 0;
    return () => {
      [delivered, wrong] = [0, 0];
      for (let sent = 0; sent < count; sent++, id = (id + 1) % (teams * 20))
        changes.next({ id, team: (team = id % teams) });
      assert.ok(wrong === 0 && delivered === count * recipients);
    };
  }) as [() => void, () => void];
  await new Promise(setImmediate);
  const close = (): void => {
    for (const source of sources) source.complete();
  };
  return { count, ours, theirs, close };
}

export function fewRecipients(): Promise<Ratio[]> {
  const bare = byHand((feed, { details }) =>
    feed.pipe(plainRxjs.filter((doc) => doc.team === details)),
  );
  return atTwoSizes(
    {
      work: (size) => `An event for 10 of ${size} subscribers, fanOut`,
      against: 'a bare filter each',
      size: 1000,
      goal: [4, 100],
    },
    (size) => pairOf(size, 10, 500, [indexed(filtered), bare]),
  );
}

export function everyRecipient(): Promise<Ratio[]> {
  const unindexed = { ...indexed(filtered), share: (changes: Observable<TeamDoc>) => changes };
  return atTwoSizes(
    {
      work: (size) => `An event for all ${size} subscribers, fanOut`,
      against: 'the same without fanOut',
      size: 1000,
      goal: 0.8,
    },
    (size) => pairOf(size, size, 100_000 / size, [indexed(filtered), unindexed]),
  );
}

const sharedKey = (doc: TeamDoc): number => doc.id;

export const fewViewers = (): Promise<Ratio[]> => viewers('fanOut', () => sharedKey);

/** Each view has a `key` function of its own, as it does when that is written in a handler. */
export const fewViewersWithOwnKeys = (): Promise<Ratio[]> =>
  viewers('each with its own key function', () => (doc) => doc.id);

function viewers(label: string, keyFunction: () => typeof sharedKey): Promise<Ratio[]> {
  const views = indexed((feed) =>
    feed.pipe(
      liveView(inTeam, { key: keyFunction(), load: () => [] }),
      wrappedRxjs.filter(({ type }) => type === 'set'),
    ),
  );
  const sets = byHand((feed, { details }) => {
    const held = new Set<number>();
    return feed.pipe(
      plainRxjs.filter((doc) => doc.team === details || held.has(doc.id)),
      plainRxjs.map((doc) => {
        if (doc.team !== details) return { type: 'remove', key: doc.id, was: held.delete(doc.id) };
        held.add(doc.id);
        return { type: 'set', key: doc.id, value: doc };
      }),
    );
  });
  return atTwoSizes(
    {
      work: (size) => `A live view's change for 10 of ${size} viewers, ${label}`,
      against: 'a Set for each viewer',
      size: 1000,
      goal: 2,
    },
    (size) => pairOf(size, 10, 300, [views, sets]),
  );
}
