import type { Authentication } from '../../index.js';
import { toJson, requireWellFormed, type Json } from './json.js';
import { actionFor, checkResult, type Entity, type MultiUserOptions } from './options.js';

/** An entity that is safe to send. */
export interface ValidEntity {
  readonly type: string;
  readonly id: string;
  readonly attributes: Record<string, Json>;
  readonly scope: string | undefined;
  readonly policyVersion: string | undefined;
}

/** One validated question. */
export interface Question {
  readonly authentication: Authentication;
  readonly user: ValidEntity & { readonly roles: string[] };
  readonly action: string;
  readonly resource: ValidEntity;
  /** The resource's attributes as the program gave them, with those that are undefined. */
  readonly givenAttributes: object | undefined;
  readonly context: Record<string, Json> | undefined;
  /** What only this engine takes: OpenFGA's contextual tuples, or SpiceDB's consistency. */
  readonly extra: Json | undefined;
}

/** A question without its user, who is described once for each batch. */
export interface Asked extends Omit<Question, 'user'> {
  /** Two questions have the same key only if they are equal. */
  readonly key: string;
}

const userNumbers = new WeakMap<Authentication, number>();
let lastUserNumber = 0;

function keyOf({ authentication, givenAttributes, ...sent }: Omit<Question, 'user'>): string {
  if (!userNumbers.has(authentication)) userNumbers.set(authentication, ++lastUserNumber);
  // An attribute that is given as undefined is not sent, and yet differs from one that is absent.
  const given = JSON.stringify(givenAttributes, (_, value: unknown) => value ?? null);
  return `${userNumbers.get(authentication)} ${JSON.stringify(sent)} ${given}`;
}

/**
 * The types, ids and actions that an engine accepts.
 * Any other could fail the call or change its meaning.
 */
export interface EngineSyntax {
  readonly name: string;
  readonly types: RegExp;
  readonly ids: RegExp;
  readonly actions: RegExp;
  /** Whether an entity has more than a type and an id. */
  readonly takesAttributes: boolean;
  /** Gives a question's `extra`, or throws if that is not valid. */
  extraOf?(element: unknown, authentication: Authentication): Json | undefined;
}

// Cerbos's own patterns.
const SCOPES = /^(?:\.|[a-z\d][\w-]*(?:\.\w[\w-]*)*)?$/i;
const VERSIONS = /^\w*$/;

/** The id that is sent for a visitor. It is valid in every engine, and no member is allowed it. */
const ANONYMOUS_ID = 'stream-authz=anonymous';

/** Turns elements and authentications into one engine's questions. */
export class QuestionBuilder<T> {
  private readonly users = new Map<Authentication, Question['user']>();

  constructor(
    private readonly syntax: EngineSyntax,
    private readonly options: MultiUserOptions<T>,
  ) {}

  /** Throws if the question cannot be sent. */
  about(element: T, authentication: Authentication): Asked {
    const { options } = this;
    const resource = options.resource(element);
    checkResult('resource', resource, this.keysWith());
    const context = options.context?.(element, authentication) as object | null | undefined;
    const asked = {
      authentication,
      action: this.validText('action', actionFor(options, element), this.syntax.actions),
      resource: this.partyOf('resource', resource),
      givenAttributes: resource.attributes,
      context: context ? toJson(context) : undefined,
      extra: this.syntax.extraOf?.(element, authentication),
    };
    return { ...asked, key: keyOf(asked) };
  }

  /** Throws if the user cannot be sent. */
  withUser(asked: Asked): Question {
    const { authentication } = asked;
    const user = this.users.get(authentication) ?? this.userOf(authentication);
    this.users.set(authentication, user);
    return { ...asked, user };
  }

  private validText(what: string, given: unknown, pattern: RegExp): string {
    const text = typeof given === 'bigint' || Number.isSafeInteger(given) ? String(given) : given;
    if (typeof text === 'string' && pattern.test(text))
      return requireWellFormed(`The ${what}`, text);
    const { name } = this.syntax;
    throw new TypeError(
      `The ${what} is not valid for ${name}: it must match ${String(pattern)}. Encode it.`,
    );
  }

  /** The keys that an entity can have in this engine. */
  private keysWith(...more: string[]): string[] {
    if (!this.syntax.takesAttributes) return ['type', 'id'];
    return ['type', 'id', 'attributes', 'scope', 'policyVersion', ...more];
  }

  private partyOf(
    what: string,
    { type, id, attributes, scope, policyVersion }: Entity,
  ): ValidEntity {
    const { types, ids, takesAttributes } = this.syntax;
    const optional = (part: string, given: unknown, pattern: RegExp): string | undefined =>
      takesAttributes
        ? this.validText(`${what}'s ${part}`, given ?? '', pattern) || undefined
        : undefined;
    return {
      id: this.validText(`${what}'s id`, id, ids),
      type: this.validText(`${what}'s type`, type, types),
      attributes: attributes && takesAttributes ? toJson(attributes) : {},
      scope: optional('scope', scope, SCOPES),
      policyVersion: optional('policyVersion', policyVersion, VERSIONS),
    };
  }

  private userOf(authentication: Authentication): Question['user'] {
    const { name, level, authorities } = authentication;
    const given = this.options.user?.(authentication);
    checkResult('user', given ?? {}, this.keysWith('roles'));
    const roleNames = authorities.flatMap((authority) => /^ROLE_(.+)/s.exec(authority)?.[1] ?? []);
    const user = { type: 'user', id: name, roles: roleNames, ...given };
    if (level !== 'anonymous' && user.id === ANONYMOUS_ID) {
      throw new TypeError(`The id ${ANONYMOUS_ID} is kept for callers who are not signed in.`);
    }
    // A visitor's own name, such as "guest", could also be a member's.
    if (level === 'anonymous' && user.type === 'user' && user.id === name) user.id = ANONYMOUS_ID;
    if (typeof user.roles === 'string') throw new TypeError("The user's roles must be an array.");
    const roles = [...new Set(user.roles)].map((role) => this.validText('role', role, /./s));
    return { ...this.partyOf('user', user), roles };
  }
}

/**
 * Cerbos fails a whole call over a user with no roles,
 * so such a user gets one that no policy names.
 */
export function cerbosRoles({ roles }: Question['user']): string[] {
  return roles.length > 0 ? roles : ['stream-authz:no-role'];
}

/**
 * A slight overestimate of a question's size in protobuf,
 * where even a one-digit number takes 11 bytes.
 */
export function bytesOf({ resource, context, action, extra }: Question): number {
  const text = JSON.stringify([resource, context, action, extra]);
  return Buffer.byteLength(text) + 12 * text.split(',').length;
}

function isDeeperThan(levels: number, value: Json): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => isDeeperThan(levels - 1, inner));
}

/**
 * Whether a resource may exceed protobuf's limit on nesting, which would fail the whole request.
 */
export function isDeep({ resource }: Question): boolean {
  return isDeeperThan(20, resource.attributes);
}
