// Each of these rules has the wrong type. tests/integration/package/types.test.ts reads the compiler's messages.
import type { Observable } from 'rxjs';
import { bulk, secure } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';

interface Doc {
  id: number;
}
interface User {
  name: string;
}
declare const docs$: Observable<Doc>;
declare const docs: AsyncIterable<Doc>;
declare const find: () => Promise<Doc[]>;
const isNamed = (user: User) => user.name !== '';
const areNamed = bulk((users: readonly User[]) => users.map(isNamed));

docs$.pipe(rx.postFilter(isNamed));
docs$.pipe(rx.postFilter(areNamed, { timeoutMs: 5 }));
docs$.pipe(rx.postFilter((doc) => doc.id));
docs$.pipe(rx.postAuthorize("hasRole('A')"));
docs$.pipe(rx.decide(areNamed));
docs$.pipe(rx.liveView(isNamed, { key: (doc) => doc.id }));
ix.postFilter(isNamed)(docs);
secure(find, { postFilter: isNamed });
secure(find, { postFilter: areNamed });
secure(find, { preAuthorize: "hasRole('A')" });
secure(find, { postFilter: { rule: isNamed, onError: 'drop' } });
