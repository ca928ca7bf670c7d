import { allOf, bulk } from 'stream-authz';
import { postFilter } from 'stream-authz/rxjs';
import { from, lastValueFrom, toArray } from 'rxjs';
import { expect, it } from 'vitest';
import { isEven, range } from '../support/kinds.js';

it('gives each element its own answer when it had to wait for a free call', async () => {
  let [open, most] = [0, 0];
  const slowly = async (answer) => {
    most = Math.max(most, ++open);
    await Promise.resolve();
    open--;
    return answer;
  };
  const rule = allOf(
    bulk(async (ids) => ids.map(() => true)),
    (id) => (id % 3 === 0 ? isEven(id) : slowly(isEven(id))),
  );
  const filtered = from(range(30)).pipe(postFilter(rule, { concurrency: 2 }), toArray());
  expect([await lastValueFrom(filtered), most]).toEqual([range(30).filter(isEven), 2]);
});
