import { ConfigurationError } from '../foundation/errors.js';
import { knownOptions, throwConfigError } from '../foundation/validate.js';
import { roleAuthority } from './role.js';

/** Which authorities imply which others. */
export interface Hierarchy {
  /** The given authorities and all that they imply. */
  expand(authorities: readonly string[]): string[];
}

/** For each authority, the authorities directly below it, each with the line that says so. */
type Edges = Map<string, Map<string, Line>>;

interface Line {
  readonly option: string;
  readonly label: string;
}

const MAX_LEVELS = 1000;

// Quotes, separators, arrows and invisible characters are typing mistakes,
// and never part of a name.
const WORD = /^[^\s\p{C}\p{Pi}\p{Pf}\uFFFD"'`,;<=\u2190-\u21FF\uFF1C\uFF1E]+$/u;
// But an apostrophe or a joiner between two letters is part of the name, as in O'Brien.
const SPELLING = /(?<=[\p{L}\p{M}])['\u2019\u200C\u200D](?=\p{L})/gu;
// "#" starts a comment, except in a name that follows ">", such as "#general".
const COMMENT = /^#.*|\s#(?:\s.*|$)|(?<=[^\s>]\s+)#.*/;

function isName(name: string): boolean {
  const words = name.replace(SPELLING, '').split(/[ \u3000]/);
  // "A > B B > C" is two chains that have lost their line break.
  const runsOn = words.some(
    (word, index) => index > 0 && (word === words[index - 1] || /^(?:ROLE_|\/\/)/.test(word)),
  );
  return !runsOn && !name.endsWith('-') && words.every((word) => WORD.test(word));
}

function addChains(edges: Edges, key: 'roles' | 'authorities', chains: unknown): void {
  const option = `createHierarchy ${key}`;
  if (typeof chains !== 'string')
    throwConfigError(option, chains, 'Pass a text with one chain a line.');
  chains.split(/\r\n|[\n\r\u2028\u2029]/).forEach((raw, index) => {
    const chain = raw.trim().replace(COMMENT, '').trim();
    if (chain === '') return;
    const line = { option, label: `line ${index + 1} (${JSON.stringify(chain)})` };
    const parts = chain.split('>').map((part) => part.trim());
    if (parts.slice(1, -1).some((part) => /^[A-Z\d_]+(?: [A-Z\d_]+)+$/.test(part))) {
      const fix =
        'It looks like two chains. Put one on each line, and split it so even if the space is meant.';
      throw new ConfigurationError(option, `a malformed ${line.label}`, fix);
    }
    if (parts.length < 2 || !parts.every(isName)) {
      const fix =
        'Write two or more names with ">" between them, one chain a line, in UTF-8: ADMIN > STAFF > USER.';
      throw new ConfigurationError(option, `a malformed ${line.label}`, fix);
    }
    (key === 'roles' ? parts.map(roleAuthority) : parts).reduce((upper, lower) => {
      edges.set(upper, (edges.get(upper) ?? new Map<string, Line>()).set(lower, line));
      return lower;
    });
  });
}

function throwIfCyclicOrTooDeep(edges: Edges): void {
  /** For each authority that has been visited, the length of the longest chain that it starts. */
  const levelsFrom = new Map<string, number>();
  const path = new Set<string>();
  const visit = (upper: string): void => {
    let levels = 1;
    path.add(upper);
    for (const [lower, line] of edges.get(upper) ?? []) {
      if (path.has(lower)) {
        const walked = [...path];
        const cycle = [...walked.slice(walked.indexOf(lower)), lower].join(' > ');
        const received = `the cycle ${cycle}, closed by ${line.label}`;
        throw new ConfigurationError(line.option, received, 'Remove one of its links.');
      }
      if (path.size + (levelsFrom.get(lower) ?? 1) > MAX_LEVELS) {
        const received = `more than ${MAX_LEVELS} levels, through ${lower}`;
        throw new ConfigurationError(line.option, received, 'Shorten that chain.');
      }
      if (!levelsFrom.has(lower)) visit(lower);
      levels = Math.max(levels, 1 + (levelsFrom.get(lower) as number));
    }
    path.delete(upper);
    levelsFrom.set(upper, levels);
  };
  for (const upper of edges.keys()) visit(upper);
}

/**
 * Reads texts of chains such as `ADMIN > STAFF > USER`, one chain a line, up to 1,000 levels deep.
 * `#` starts a comment. A name may hold single spaces, but no quotes, commas or semicolons.
 *
 * @example
 * ```ts
 * import { createAuthentication, createHierarchy } from 'stream-authz';
 *
 * const hierarchy = createHierarchy({ roles: 'ADMIN > USER' });
 * createAuthentication({ name: 'ann', roles: ['ADMIN'], hierarchy });
 * ```
 */
export function createHierarchy(chains: { roles?: string; authorities?: string }): Hierarchy {
  knownOptions('createHierarchy', chains, ['roles', 'authorities']);
  const edges: Edges = new Map();
  for (const key of ['roles', 'authorities'] as const) {
    if (chains[key] !== undefined) addChains(edges, key, chains[key]);
  }
  throwIfCyclicOrTooDeep(edges);
  return Object.freeze({
    expand(authorities: readonly string[]): string[] {
      // A Set's iteration also visits what is added during it.
      const reached = new Set(authorities);
      for (const upper of reached) {
        for (const lower of edges.get(upper)?.keys() ?? []) reached.add(lower);
      }
      return [...reached];
    },
  });
}
