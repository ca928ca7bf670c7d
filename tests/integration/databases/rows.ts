/** The values of each field. Rows are made of them, and so are the operands of generated rules. */
export const VALUES = {
  owner: ['alice', 'bob', '', `o'neil"; --`, '$1'],
  level: [-1, 0, 2, 3],
  big: [1n, 2n ** 60n, 2n ** 60n + 1n],
  at: [new Date(1e12), new Date(1e12 + 1), new Date(2e12)],
  open: [true, false],
  kind: ['a', 'b'],
  'folder.name': ['x', 'y'],
};

/** Texts that a collation takes for equal, or that a pattern or a driver could take for syntax. */
export const TEXTS = [
  'alice',
  'Alice',
  'alicé',
  'alice ',
  'alice\n',
  'ab',
  'a_',
  'a%',
  'a\\',
  'a!',
];
TEXTS.push('a*', 'a?', 'a[b]', 'a.', ':a', '$a', '😀', '😁', '');

/** No `real` holds any of these exactly, apart from the last two. */
export const SCORES = [0.1, 0.7, 0.70001, -0.3, 0.5, 2];

/** MongoDB stores these as ObjectIds, and the other databases as text. */
export const KEEPERS = ['000000000000000000000001', '00000000000000000000000a', 'f'.repeat(24)];

export const FOLDERS = [
  { id: 1, name: 'x' },
  { id: 2, name: 'y' },
  { id: 3, name: null },
];

const listOf = (length, item) => Array.from({ length }, (_, index) => item(index));
const USERS = ['alice', 'bob', 'Alice'];

/** Every field but `kind` and `members` is sometimes null. */
export const ROWS = listOf(120, (id) => {
  const pick = (values, step) =>
    values[Math.floor(id / step + id * id * step) % (values.length + 1)] ?? null;
  const { owner, level, big, at, open, kind } = VALUES;
  return {
    id,
    owner: owner[id % 6] ?? null,
    level: level[id % 5] ?? null,
    big: pick(big, 3),
    at: at[(id >> 1) % 4] ?? null,
    open: pick(open, 7),
    kind: kind[(id % 7) % 2],
    folder: FOLDERS[Math.floor(id / 30)] ?? null,
    title: TEXTS[id % 20] ?? null,
    score: SCORES[id % 7] ?? null,
    keeper: KEEPERS[(id % 11) % 4] ?? null,
    tags: id % 13 === 0 ? null : listOf(id % 4, (n) => TEXTS[((id >> 2) + n * 5) % 9]),
    ranks: listOf(id % 3, (n) => level[((id >> 2) + n) % 4]),
    members: listOf((id >> 1) % 3, (n) => ({
      user: USERS[(Math.floor(id / 6) + n) % 4] ?? null,
      rank: level[(id + n) % 5] ?? null,
      teams: listOf((id + n) % 3, (team) => FOLDERS[((id >> 3) + team) % 3]).map(({ name }) => ({
        name,
      })),
    })),
  };
});
