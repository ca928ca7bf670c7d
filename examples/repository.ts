// A repository whose rules sit beside its methods.
import {
  AccessDeniedError,
  anonymous,
  anyOf,
  assertSecured,
  composeDecorators,
  createAuthentication,
  createHierarchy,
  hasRole,
  PostAuthorize,
  PostFilter,
  PreAuthorize,
  PreFilter,
  Public,
  rulesOf,
  runWith,
  type Rule,
} from 'stream-authz';

interface Note {
  id: number;
  owner: string;
}

const isOwner: Rule<Note> = (note, { authentication }) => note.owner === authentication.name;

/** A named decorator: owners, and holders of the given role, may see the result. */
const OwnerOr = (role: string) => composeDecorators(PostAuthorize(anyOf(hasRole(role), isOwner)));

@PreAuthorize(hasRole('USER'))
class NoteRepository {
  readonly #notes = new Map<number, Note>();

  @OwnerOr('AUDITOR')
  async find(id: number): Promise<Note> {
    const note = this.#notes.get(id);
    if (!note) throw new AccessDeniedError();
    return note;
  }

  @PostFilter(isOwner)
  async *list(): AsyncGenerator<Note> {
    yield* this.#notes.values();
  }

  @PreAuthorize(hasRole('ADMIN'))
  @PreFilter(isOwner)
  async saveAll(notes: Note[]): Promise<number[]> {
    for (const note of notes) this.#notes.set(note.id, note);
    return notes.map((note) => note.id);
  }

  @Public()
  count(): number {
    return this.#notes.size;
  }
}

const repository = new NoteRepository();
assertSecured(repository);

const hierarchy = createHierarchy({ roles: 'ADMIN > USER' });
const ann = createAuthentication({ name: 'ann', roles: ['ADMIN'], hierarchy });
const ben = createAuthentication({ name: 'ben', roles: ['USER'], hierarchy });

async function listed(): Promise<number[]> {
  const ids = [];
  for await (const note of repository.list()) ids.push(note.id);
  return ids;
}

const calls = {
  saveAll: () =>
    repository.saveAll([
      { id: 1, owner: 'ann' },
      { id: 2, owner: 'ben' },
    ]),
  find: () => repository.find(1),
  list: listed,
  count: () => repository.count(),
};

for (const [method, call] of Object.entries(calls)) {
  console.log(`${method} requires ${rulesOf(repository, method).description}`);
  for (const user of [ann, ben, anonymous]) {
    try {
      console.log(`  ${user.name}: ${JSON.stringify(await runWith<unknown>(user, call))}`);
    } catch (error) {
      if (!(error instanceof AccessDeniedError)) throw error;
      console.log(`  ${user.name}: ${error.status}`);
    }
  }
}
