// Reads what a filter function gives for one user.
import { anonymous, type Authentication } from '../identity/authentication.js';
import { NO_NAME } from './filter-tests.js';
import { ParsedFilter } from './filter.js';
import { userDataTestFor } from './user-data.js';

/** Parses the result of a filter function. */
export function parseFor(
  user: Authentication,
  given: unknown,
  missingIsNull?: boolean,
): ParsedFilter {
  return new ParsedFilter(given, { isData: userDataTestFor(user), missingIsNull });
}

/**
 * If a visitor's filter holds the text "anonymous", gives the visitor with a name that matches no
 * row, for whom the function is called again. Where that text was no name, as in
 * `{ survey: 'anonymous' }`, it is still there in the second filter.
 */
export function namelessVisitor(
  user: Authentication,
  filter: ParsedFilter,
): Authentication | undefined {
  const holdsName = user.name === anonymous.name && filter.holdsText(user.name);
  return holdsName ? { ...user, name: NO_NAME } : undefined;
}
