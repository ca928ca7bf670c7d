// Each of these is a mistake. tests/integration/package/types.test.ts reads the compiler's messages.
import type { Observable } from 'rxjs';
import { bulk, FilterFields, PostFilter, secure } from 'stream-authz';
import { filterFields } from 'stream-authz/rxjs';

interface Doc {
  id: number;
  owner: string;
}
const canRead = bulk((docs: readonly Doc[]) => docs.map(({ id }) => id > 0));
declare const findAndCount: () => Promise<[Doc[], number]>;
declare const find: () => Promise<Doc[]>;
declare const docs$: Observable<Doc>;

export class Documents {
  @PostFilter(canRead)
  async page(): Promise<[Doc[], number]> {
    return findAndCount();
  }

  @FilterFields({ id: true, ownr: true })
  async all(): Promise<Doc[]> {
    return find();
  }
}

docs$.pipe(filterFields({ id: true, ownr: true }));
secure(find, { filterFields: { id: true, ownr: true } });
