// Emulates the members of Spring's Authentication, GrantedAuthority and Jwt that our objects lack.
import { isRecord } from '../../foundation/validate.js';
import {
  internalsOf,
  isAuthentication,
  type Authentication,
} from '../../identity/authentication.js';
import type { Frame } from './stages.js';

type Fields = Record<string, unknown>;

/** The prototype that marks a token's `claims`, where a missing name is null, as in a Java Map. */
const CLAIMS = Object.freeze({});

/** Whether the value is a token's `claims`. */
export function isClaims(value: unknown): boolean {
  return isRecord(value) && Object.getPrototypeOf(value) === CLAIMS;
}

function tokenOf(authentication: Authentication): Fields | undefined {
  const { principal } = authentication;
  const { claims } = internalsOf(internalsOf(authentication).snapshot());
  return (claims ?? (isRecord(principal) && 'sub' in principal ? principal : undefined)) as Fields;
}

const listOf = (value: unknown): unknown => (typeof value === 'string' ? [value] : value);
// Wrap a single audience in a list. On a string, `aud.contains('api')` would match a substring.
const claimsOf = (token: Fields): Fields =>
  Object.setPrototypeOf(
    { ...token, ...('aud' in token && { aud: listOf(token.aud) }) },
    CLAIMS,
  ) as Fields;
const claim = (token: Fields, name: unknown): unknown =>
  typeof name === 'string' && Object.hasOwn(token, name) ? claimsOf(token)[name] : undefined;
const textOf = (value: unknown): unknown =>
  typeof value === 'number' || typeof value === 'boolean' ? String(value) : value;

const TOKEN_PROPERTIES = new Map<string, (token: Fields) => unknown>([
  ['claims', claimsOf],
  ['attributes', claimsOf],
  ['subject', ({ sub }) => sub],
  ['issuer', ({ iss }) => iss],
  ['audience', ({ aud }) => listOf(aud)],
]);

const TOKEN_METHODS = new Map<string, (value: unknown) => unknown>([
  ['getClaim', (value) => value],
  ['getAttribute', (value) => value],
  ['getClaimAsMap', (value) => value],
  ['getClaimAsString', textOf],
  ['getClaimAsStringList', listOf],
  [
    'getClaimAsBoolean',
    (value) => (value === 'true' || value === 'false' ? value === 'true' : value),
  ],
  ['hasClaim', (value) => value !== undefined],
]);

function asToken(target: unknown, { evaluation }: Frame): Fields | undefined {
  const token = tokenOf(evaluation.authentication);
  return token === target ? token : undefined;
}

/** `[value]`, which may be `[undefined]`, if Spring would find this property, or else `[]`. */
export function springProperty(target: unknown, name: string, frame: Frame): unknown[] {
  if (typeof target === 'string') return name === 'authority' ? [target] : [];
  if (isAuthentication(target)) {
    if (name === 'authenticated') return [target.level !== 'anonymous'];
    const token = tokenOf(target);
    if (name === 'token') return token ? [token] : [];
    return token && name === 'tokenAttributes' ? [claimsOf(token)] : [];
  }
  const read = TOKEN_PROPERTIES.get(name);
  const token = read && asToken(target, frame);
  return token ? [read(token)] : [];
}

/** `[result]` if the target would have this method in Spring, or else `[]`. */
export function springMethod(
  target: unknown,
  name: string,
  args: unknown[],
  frame: Frame,
): unknown[] {
  const convert = args.length === 1 ? TOKEN_METHODS.get(name) : undefined;
  const token = convert && asToken(target, frame);
  return token ? [convert(claim(token, args[0]))] : [];
}
