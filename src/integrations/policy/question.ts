import type { Authentication } from '../../index.js';
import { isThenable } from '../../internals.js';
import { toJson, wellFormed, type Json, type Notice } from './json.js';
import { actionFor, type Entity, type MultiUserOptions } from './options.js';

/** An entity that is safe to send. */
export interface Party {
  readonly type: string;
  readonly id: string;
  readonly attributes: Record<string, Json>;
  readonly scope: string | undefined;
  readonly policyVersion: string | undefined;
}

/** One validated question. */
export interface Question {
  readonly authentication: Authentication;
  readonly user: Party & { readonly roles: string[] };
  readonly action: string;
  readonly resource: Party;
  readonly context: Record<string, Json> | undefined;
}

/** What an engine takes in a question. Anything else could fail the call or change its meaning. */
export interface Vocabulary {
  readonly name: string;
  readonly types: RegExp;
  readonly ids: RegExp;
  readonly actions: RegExp;
  /** Whether an entity has more than a type and an id. */
  readonly takesAttributes: boolean;
}

// Cerbos's own patterns.
const SCOPES = /^(?:\.|[a-z\d][\w-]*(?:\.\w[\w-]*)*)?$/i;
const VERSIONS = /^\w*$/;

/** No account can have it, unlike "anonymous"; and every engine takes it as an id. */
const ANONYMOUS_ID = 'stream-authz=anonymous';

/** Turns elements and authentications into one engine's questions. */
export class Questions<T> {
  private readonly users = new Map<Authentication, Question['user']>();

  constructor(
    private readonly vocabulary: Vocabulary,
    private readonly options: MultiUserOptions<T>,
    private readonly notice: Notice,
  ) {}

  /** Throws if the question cannot be sent. */
  about(element: T, authentication: Authentication): Question {
    const { options, users } = this;
    const user = users.get(authentication) ?? this.userOf(authentication);
    users.set(authentication, user);
    const resource = options.resource(element);
    this.vet('resource', resource);
    const context = options.context?.(element, authentication) as object | null | undefined;
    return {
      authentication,
      user,
      action: this.word('action', actionFor(options, element), this.vocabulary.actions),
      resource: this.partyOf('resource', resource),
      context: context ? toJson(context, this.notice) : undefined,
    };
  }

  private word(what: string, given: unknown, pattern: RegExp): string {
    const text = typeof given === 'bigint' || Number.isSafeInteger(given) ? String(given) : given;
    if (typeof text === 'string' && pattern.test(text)) return wellFormed(`The ${what}`, text);
    const { name } = this.vocabulary;
    throw new TypeError(
      `The ${what} is not valid for ${name}: it must match ${String(pattern)}. Encode it.`,
    );
  }

  /** Makes sure that no part of what `resource` or `user` gave is left behind in silence. */
  private vet(option: 'resource' | 'user', given: object = {}): void {
    if (isThenable(given)) {
      given.then(undefined, () => undefined);
      throw new TypeError(`The ${option} option returned a Promise. Load the data beforehand.`);
    }
    const more = ['attributes', 'scope', 'policyVersion', ...(option === 'user' ? ['roles'] : [])];
    const known = ['type', 'id', ...(this.vocabulary.takesAttributes ? more : [])];
    for (const [key, value] of Object.entries(given)) {
      if (value === undefined || known.includes(key)) continue;
      this.notice(`the ${option}'s "${key}"`, `It takes: ${known.join(', ')}.`);
    }
  }

  private partyOf(what: string, { type, id, attributes, scope, policyVersion }: Entity): Party {
    const { types, ids, takesAttributes } = this.vocabulary;
    const optional = (part: string, given: unknown, pattern: RegExp): string | undefined =>
      takesAttributes
        ? this.word(`${what}'s ${part}`, given ?? '', pattern) || undefined
        : undefined;
    return {
      id: this.word(`${what}'s id`, id, ids),
      type: this.word(`${what}'s type`, type, types),
      attributes: attributes && takesAttributes ? toJson(attributes, this.notice) : {},
      scope: optional('scope', scope, SCOPES),
      policyVersion: optional('policyVersion', policyVersion, VERSIONS),
    };
  }

  private userOf(authentication: Authentication): Question['user'] {
    const { name, level, authorities } = authentication;
    const given = this.options.user?.(authentication);
    this.vet('user', given ?? undefined);
    const held = authorities.flatMap((authority) => /^ROLE_(.+)/s.exec(authority)?.[1] ?? []);
    const user = { type: 'user', id: name, roles: held, ...given };
    if (level !== 'anonymous' && user.id === ANONYMOUS_ID) {
      throw new TypeError(`The id ${ANONYMOUS_ID} is kept for callers who are not signed in.`);
    }
    if (level === 'anonymous' && user.type === 'user' && user.id === 'anonymous')
      user.id = ANONYMOUS_ID;
    if (typeof user.roles === 'string') throw new TypeError("The user's roles must be an array.");
    const roles = [...new Set(user.roles)].map((role) => this.word('role', role, /./s));
    return { ...this.partyOf('user', user), roles };
  }
}

/** Cerbos fails a whole call over a user with no roles, so such a user gets one that no policy names. */
export function cerbosRoles({ roles }: Question['user']): string[] {
  return roles.length > 0 ? roles : ['stream-authz:no-role'];
}

/** A little over what a question's data takes as protobuf, where even a one-digit number is 11 bytes. */
export function bytesOf({ resource, context, action }: Question): number {
  const text = JSON.stringify([resource, context, action]);
  return Buffer.byteLength(text) + 12 * text.split(',').length;
}

function isDeeperThan(levels: number, value: Json): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => isDeeperThan(levels - 1, inner));
}

/** Whether a resource may pass protobuf's limit on nesting, and so fail the others of its request. */
export function isDeep({ resource }: Question): boolean {
  return isDeeperThan(20, resource.attributes);
}
