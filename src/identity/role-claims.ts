// Reads the roles or the authorities of a token. A claim that could be misread is refused, since a
// name that is lost would let `not(hasRole(...))` grant.
import { ConfigurationError } from '../foundation/errors.js';
import { isRecord, names, text, throwConfigError } from '../foundation/validate.js';

/** Where a token has its roles and authorities, and in what form. */
export interface RoleClaimOptions {
  /** One claim: its name, a dotted path, or a path as a list. Without it no roles are read. */
  rolesClaim?: string | readonly string[];
  /** The same for a claim whose names become authorities as they are, such as `permissions`. */
  authoritiesClaim?: string | readonly string[];
  /** Splits those two claims where they are strings. With `false`, a string is always one name. */
  separator?: string | false;
  /** Where a claim says in which organizations each role is held: the id of the one that counts. */
  organization?: string;
}

const WHERE = 'authenticationFromClaims';
const NAME_ORGANIZATION = "Pass organization: 'its id', for the one whose roles count.";

/** The value at a path of own keys, or undefined. */
export function claimAt(claims: unknown, ...path: string[]): unknown {
  return path.reduce<unknown>(
    (value, key) => (isRecord(value) && Object.hasOwn(value, key) ? value[key] : undefined),
    claims,
  );
}

/** Splits a dotted path. A key may have dots of its own, as https://example.com/roles has. */
function keysOf(value: unknown, path: string): string[] {
  const parts = path.split('.');
  for (let end = parts.length; end > 0; end--) {
    const key = parts.slice(0, end).join('.');
    const inner = claimAt(value, key);
    if (inner === undefined && claimAt(value, '_claim_names', key) === undefined) continue;
    return end === parts.length ? [key] : [key, ...keysOf(inner, parts.slice(end).join('.'))];
  }
  return parts;
}

/**
 * Whether the token lacks this claim, and says that it has to be fetched
 * (OpenID Connect Core, 5.6.2).
 */
function isElsewhere(claims: object, claim: string): boolean {
  if ((claimAt(claims, claim) ?? undefined) !== undefined) return false;
  const hasGroups = claim === 'groups' && String(claimAt(claims, 'hasgroups')) === 'true';
  return hasGroups || claimAt(claims, '_claim_names', claim) !== undefined;
}

/** The value of the claim that an option names. */
function valueAt(claims: object, option: string, place: string | readonly string[]): unknown {
  const isText = typeof place === 'string';
  const path = isText ? keysOf(claims, text(option, place)) : names(option, place);
  const [claim = ''] = path;
  if (isElsewhere(claims, claim)) {
    throw new ConfigurationError(
      option,
      `a token that says, by _claim_names or hasgroups, that its "${claim}" claim is elsewhere`,
      `Fetch the whole claim from the issuer, and pass { ...claims, "${claim}": fetched }.`,
    );
  }
  const value = claimAt(claims, ...path);
  if (isText || value !== undefined || isRecord(claimAt(claims, claim))) return value;
  if (path.every((key) => valueAt(claims, option, key) === undefined)) return undefined;
  throw new ConfigurationError(
    option,
    'a list of claims, where a list is the path to one claim',
    'Join them yourself: pass { ...claims, all: [...roles, ...groups] }, and name "all".',
  );
}

function namesInText(what: string, value: string, { separator }: RoleClaimOptions): string[] {
  const parts = (separator ? value.split(separator) : [value]).map((part) => part.trim());
  // Either guess can grant: "Not ADMIN" as two names, or "USER SUSPENDED" as one.
  const mayBeSeveral = separator ? /^\[|[,;]/ : /^\[|[,;|\s]/;
  if (separator === false || !parts.some((part) => mayBeSeveral.test(part)))
    return parts.filter(Boolean);
  throw new ConfigurationError(
    what,
    'a string that may hold several names',
    "Name the separator, as in separator: ',', or pass separator: false if it is one name. " +
      'Parse a JSON list yourself, and pass { ...claims, roles: list }.',
  );
}

/**
 * Whether a key of an object names a role that is held. Its value is a flag or, as Zitadel sends,
 * the organizations in which the role is held.
 */
function isHeld(what: string, key: string, held: unknown, organization?: string): boolean {
  if (typeof held === 'boolean' || held === null || held === undefined) return held === true;
  // A `roles` list, as Keycloak sends, means that the path stops short of that list.
  if (typeof held !== 'object' || Array.isArray(key === 'roles' ? held : claimAt(held, 'roles'))) {
    const fix = 'Is the path one step short? Each key must hold true, false or an object.';
    throwConfigError(`a value in the ${what}`, held, fix);
  }
  const organizations: unknown[] = Array.isArray(held) ? held : Object.keys(held);
  if (organization !== undefined) return organizations.map(String).includes(organization);
  if (organizations.length === 0) return false;
  throw new ConfigurationError(
    what,
    'a role that is held in some organizations',
    NAME_ORGANIZATION,
  );
}

/** The names in the token's claim of roles, or in that of authorities. */
export function namesIn(
  claims: object,
  kind: 'roles' | 'authorities',
  options: RoleClaimOptions,
): string[] {
  const [place, option] = [options[`${kind}Claim`], `${WHERE} ${kind}Claim`];
  if (place === undefined) return [];
  // The claim's name tells this even for a user who has no role yet.
  if (String(place).startsWith('urn:zitadel:iam:org:project:') && !options.organization)
    throw new ConfigurationError(option, "Zitadel's roles in all organizations", NAME_ORGANIZATION);
  const [value, what] = [valueAt(claims, option, place) ?? [], `${WHERE} ${kind} claim`];
  if (typeof value === 'string') return namesInText(what, value, options);
  const namesOf = (item: unknown): unknown => {
    if (!isRecord(item)) return [item];
    // RFC 9068 takes SCIM's form, in which each item has the name as its `value`.
    if (item !== value && Object.hasOwn(item, 'value')) return [item.value];
    return Object.keys(item).filter((key) => isHeld(what, key, item[key], options.organization));
  };
  if (Array.isArray(value)) return names(what, value.flatMap(namesOf));
  return names(what, isRecord(value) && !(Symbol.iterator in value) ? namesOf(value) : value);
}
