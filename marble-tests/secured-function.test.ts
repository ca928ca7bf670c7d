import { denyAll, runWith, secure, via } from 'stream-authz';
import { marbleTest, mockUser, scriptedAuthorizer } from 'stream-authz/testing';
import { describe, it } from 'vitest';
import { after, batchesOf, denied } from './both-kinds.js';
import { broken, diagramsOf, ruleFailed } from './diagram.js';

// A function that returns a stream. It is called for the room `r`.
const diagram = diagramsOf({
  guard(source, { secure, backend }) {
    const rules = { preAuthorize: via(0, backend.each), postFilter: backend.each };
    return secure((_room: string) => source, rules)('r');
  },
});

diagram('the body starts after the grant, and its elements are filtered', {
  source: '  -a-d-b---|',
  window: '--^--------!',
  called: 'r--a-d-b',
  output: '-----a---b-|',
});

diagram('an empty result completes', {
  source: '  --|',
  window: '--^-!',
  called: 'r',
  output: '----|',
});

diagram('a result that never ends stays open', {
  source: '  -',
  window: '--^',
  output: '-',
});

diagram("the result's error comes after the grants ahead of it", {
  source: '  -a#',
  window: '--^-!',
  output: '-----(a#)',
});

diagram('a rule that throws ends the stream', {
  source: '  -a--t-b|',
  window: '--^---!',
  output: '-----a#',
  error: ruleFailed,
});

diagram('unsubscribing frees the result, and aborts the question', {
  source: '  -a-b-c|',
  cancel: '^-----!',
  window: '--^---!',
  aborts: '------b',
  output: '-----a',
});

diagram('unsubscribing before the grant never starts the result', {
  source: '-a|',
  cancel: '^!',
  window: [],
  aborts: '-r',
  output: '',
});

diagram('a denial of the arguments never starts the result', {
  script: { allow: [] },
  source: '-a|',
  window: [],
  called: 'r',
  output: '--#',
  error: denied,
});

diagram("a throw of the body is the stream's error, after the grant", {
  guard: (source, { secure, backend }) =>
    secure((_room: string): typeof source => broken(), { preAuthorize: via(0, backend.each) })('r'),
  source: '-a|',
  window: [],
  output: '--#',
  error: ruleFailed.cause,
});

diagram('postAuthorize judges only what postFilter has left', {
  guard: (source, { secure, backend }) =>
    secure(() => source, { postAuthorize: backend.each, postFilter: backend.each })(),
  source: '-d---a-----|',
  window: '^----------!',
  called: '-d---a-a',
  output: '---------a-|',
});

diagram('a fallback is not checked', {
  guard: (source, { secure, backend }) =>
    secure(() => source, {
      preAuthorize: { rule: denyAll, onDenied: () => 'd' },
      postFilter: backend.each,
    })(),
  source: '-a|',
  window: [],
  called: '',
  output: '(d|)',
});

diagram("whileAuthorized encloses the filter: its denial discards the filter's batch", {
  guard(source, { secure, backend, recheck }) {
    let isMember = true;
    recheck.subscribe(() => (isMember = false));
    return secure((_room: string) => source, {
      whileAuthorized: { rule: ([room]) => room === 'r' && isMember, recheck },
      postFilter: backend.bulk({ maxSize: 1 }),
    })('r');
  },
  script: { latencyMs: 5 },
  source: '-a------b|',
  signal: '---s',
  window: '^--!',
  aborts: '---a',
  output: '---#',
  error: denied,
});

describe('an async function', () => {
  const backend = () => scriptedAuthorizer({ allow: ['a', 'c'], latencyMs: 2 });
  const find = async (id: string) => after(3, id);

  it('runs after the grant, and resolves after its result is granted', () =>
    marbleTest(({ expectStream }) => {
      const { each, batches } = backend();
      const asked = ' x----x';
      const output = '-------(a|)';

      const secured = secure(find, { preAuthorize: via(0, each), postAuthorize: each });
      expectStream(secured('a')).toBe(output);
      expectStream(batches).toBe(asked, batchesOf({ x: 'a' }));
    }));

  it('rejects when its argument or its result is denied', () =>
    marbleTest(({ expectStream }) => {
      const { each } = backend();

      expectStream(secure(find, { preAuthorize: via(0, each) })('b')).toBe('--#', {}, denied);
      expectStream(secure(find, { postAuthorize: each })('b')).toBe('-----#', {}, denied);
    }));

  it('filters a list in one batch, which does not wait', () =>
    marbleTest(({ expectStream }) => {
      const acl = backend();
      const values = batchesOf({ x: 'abc', y: 'ac' });

      const list = secure(async () => after(3, ['a', 'b', 'c']), {
        postFilter: acl.bulk({ maxWaitMs: 9 }),
      });
      expectStream(acl.batches).toBe('---x', values);
      expectStream(list()).toBe('      -----(y|)', values);
    }));

  it("rejects, and aborts its question, when its caller's signal aborts", () =>
    marbleTest(({ hot, expectStream }) => {
      const { each, aborts } = backend();
      const request = new AbortController();

      hot('----x').subscribe(() => request.abort('gone'));
      const secured = secure(find, { postAuthorize: each });
      const result = runWith(mockUser(), () => secured('a'), { signal: request.signal });
      expectStream(result).toBe('----#', {}, 'gone');
      expectStream(aborts).toBe('----x', batchesOf({ x: 'a' }));
    }));
});
