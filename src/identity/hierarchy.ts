import { ConfigurationError } from '../foundation/errors.js';
import { knownOptions, refuse } from '../foundation/validate.js';
import { roleAuthority } from './role.js';

/** Which authorities imply which others. */
export interface Hierarchy {
  /** The given authorities and all that they imply. */
  expand(authorities: readonly string[]): string[];
}

/** For each authority, those directly below it and the line that says so. */
type Edges = Map<string, Map<string, Line>>;

interface Line {
  readonly option: string;
  readonly label: string;
}

// Spaces, quotes, separators, arrows and invisible characters are slips, never part of a name.
const NAME = /^[^\s\p{C}\p{Pi}\p{Pf}\uFFFD"'`,;<=]*[^\s\p{C}\p{Pi}\p{Pf}\uFFFD"'`,;<=-]$/u;

function addChains(edges: Edges, key: 'roles' | 'authorities', chains: unknown): void {
  const option = `createHierarchy ${key}`;
  if (typeof chains !== 'string') refuse(option, chains, 'Pass a text with one chain a line.');
  chains.split(/\r\n|[\n\r\u2028\u2029]/).forEach((raw, index) => {
    const chain = raw.trim();
    if (chain === '') return;
    const line = { option, label: `line ${index + 1} (${JSON.stringify(chain)})` };
    const parts = chain.split('>').map((part) => part.trim());
    if (parts.length < 2 || !parts.every((part) => NAME.test(part))) {
      const fix = 'Write two or more names with ">" between them, in UTF-8: ADMIN > STAFF > USER.';
      throw new ConfigurationError(option, `a malformed ${line.label}`, fix);
    }
    (key === 'roles' ? parts.map(roleAuthority) : parts).reduce((upper, lower) => {
      edges.set(upper, (edges.get(upper) ?? new Map<string, Line>()).set(lower, line));
      return lower;
    });
  });
}

function refuseCycles(edges: Edges): void {
  const cleared = new Set<string>();
  const path = new Set<string>();
  const visit = (upper: string): void => {
    path.add(upper);
    for (const [lower, line] of edges.get(upper) ?? []) {
      if (path.has(lower)) {
        const walked = [...path];
        const cycle = [...walked.slice(walked.indexOf(lower)), lower].join(' > ');
        const received = `the cycle ${cycle}, closed by ${line.label}`;
        throw new ConfigurationError(line.option, received, 'Remove one of its links.');
      }
      if (!cleared.has(lower)) visit(lower);
    }
    path.delete(upper);
    cleared.add(upper);
  };
  for (const upper of edges.keys()) visit(upper);
}

/** Reads texts of chains such as `ADMIN > STAFF > USER`, one chain a line. */
export function createHierarchy(chains: { roles?: string; authorities?: string }): Hierarchy {
  knownOptions('createHierarchy', chains, ['roles', 'authorities']);
  const edges: Edges = new Map();
  for (const key of ['roles', 'authorities'] as const) {
    if (chains[key] !== undefined) addChains(edges, key, chains[key]);
  }
  refuseCycles(edges);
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
