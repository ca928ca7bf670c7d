// `via`, an async `where` and the checks of a write get their types from the row.
import type { Observable } from 'rxjs';
import {
  allOf,
  anyOf,
  authorizeAll,
  authorizeWrite,
  can,
  hasRole,
  PreAuthorize,
  secure,
  via,
  type Rule,
} from 'stream-authz';
import { conditionOf, readPage, where } from 'stream-authz/query';
import { postFilter } from 'stream-authz/rxjs';
import { expectTypeOf } from 'vitest';

interface Issue {
  id: number;
  projectId: number;
}
interface Comment {
  author: string;
  issue: Issue | null;
  links: Issue[];
  thread?: { issue: Issue };
}
declare const comments$: Observable<Comment>;
declare const comment: Comment;
declare const canReadIssue: Rule<Issue>;
const isAuthor = where<Comment>(({ name }) => ({ author: name }));

const canReadComment = via('issue', canReadIssue);
expectTypeOf(comments$.pipe(postFilter(canReadComment))).toEqualTypeOf<Observable<Comment>>();
comments$.pipe(postFilter(anyOf(hasRole('ADMIN'), canReadComment, isAuthor)));
comments$.pipe(postFilter(allOf<Comment>(canReadComment, via('thread.issue', canReadIssue))));
comments$.pipe(postFilter(via('issue', hasRole('ADMIN'))));
comments$.pipe(postFilter(via((each) => each.links[0], canReadIssue)));
void can(canReadComment, comment);
// @ts-expect-error -- a comment has no such field
comments$.pipe(postFilter(via('isue', canReadIssue)));
// @ts-expect-error -- nor has its thread
comments$.pipe(postFilter(via('thread.isue', canReadIssue)));
// @ts-expect-error -- the field holds no issue
comments$.pipe(postFilter(via('author', canReadIssue)));
// @ts-expect-error -- a list is not one issue
comments$.pipe(postFilter(via('links', canReadIssue)));
// @ts-expect-error -- a Promise is not awaited
via(async (each: Comment) => each.issue, canReadIssue);
// @ts-expect-error -- $some takes a filter
where<Comment>({ links: { $some: where<Issue>({ id: 1 }) } });

const close = async (reason: string, issue: Issue): Promise<string> => `${reason} ${issue.id}`;
secure(close, { preAuthorize: via(1, canReadIssue) });
// @ts-expect-error -- that argument is no issue
secure(close, { preAuthorize: via(0, canReadIssue) });

export class Issues {
  @PreAuthorize(via(0, canReadIssue))
  async close(issue: Issue): Promise<number> {
    return issue.id;
  }
}

interface Tx {
  projectsOf(name: string): Promise<number[]>;
}
declare const tx: Tx;
declare const issue: Issue;
const ttlMs = 5000;
where<Issue>(async ({ name }) => ({ projectId: { $in: await tx.projectsOf(name) } }), { ttlMs });
where(async ({ name }) => name !== '' && { projectId: { $in: await tx.projectsOf(name) } }, {
  ttlMs,
});
// @ts-expect-error -- an async function needs ttlMs
where<Issue>(async () => ({ projectId: 1 }));
// @ts-expect-error -- with no type too
where(async () => ({ projectId: 1 }));
// @ts-expect-error -- and with other options
where<Issue>(async () => ({ projectId: 1 }), { missing: 'null' });
// @ts-expect-error -- the operand has another type
where<Issue>(async () => ({ projectId: 'one' }), { ttlMs });

const canEdit = where<Issue, Tx>(
  async ({ name }, { target }) => ({ projectId: { $in: await target.projectsOf(name) } }),
  { ttlMs },
);
void conditionOf(canEdit, { target: tx });
void readPage(canEdit, {
  size: 1,
  secret: '',
  keyOf: (row: Issue) => row.id,
  read: () => [issue],
  target: tx,
});
void authorizeAll(canEdit, [issue], { target: tx });
void authorizeAll(hasRole('ADMIN'), new Set([issue]));
// @ts-expect-error -- a comment is no issue
void authorizeAll(canEdit, [comment], { target: tx });
// @ts-expect-error -- that is no transaction
void authorizeAll(canEdit, [issue], { target: 'tx' });
// @ts-expect-error -- the rule needs its transaction
void authorizeAll(canEdit, [issue]);
// @ts-expect-error -- here too
void authorizeWrite(canEdit, { before: issue });
const write = { before: issue, patch: { projectId: 2 }, after: { ...issue, projectId: 2 } };
void authorizeWrite(canEdit, write, {
  fields: { id: hasRole('ADMIN'), projectId: true },
  target: tx,
});
void authorizeWrite(hasRole('USER'), write, { fields: { projectId: (row) => row.id > 0 } });
const fields = { projectId: true, id: canReadIssue };
void authorizeWrite(canEdit, write, { fields, target: tx });
// @ts-expect-error -- the field's rule is about comments
void authorizeWrite(canEdit, write, { fields: { projectId: isAuthor }, target: tx });
