import { v1 } from '@authzed/authzed-node';
import {
  adviseRetry,
  choice,
  hasMethod,
  isError,
  isRecord,
  onAbort,
  throwConfigError,
} from '../../internals.js';
import type { Authentication, BuiltRule } from '../../index.js';
import { engineRule, type Engine, type Reply } from './engine.js';
import { waitAfterGrpc } from './failures.js';
import type { MultiUserOptions } from './options.js';
import type { Question } from './question.js';

/** A ZedToken, or its text. */
type ZedToken = string | { token: string };

interface SpiceDbOptions<T> extends MultiUserOptions<T> {
  /**
   * `'full'`, the default, asks for the newest data, which on CockroachDB may lack a write that has
   * just been made. `'fast'` allows the cache. A function gives a write's ZedToken, and the answer
   * then reflects that write; where it gives none, `'full'` applies.
   */
  consistency?:
    'full' | 'fast' | ((element: T, authentication: Authentication) => ZedToken | null | undefined);
}

/** The part of `@authzed/authzed-node`'s client that is used. */
interface SpiceDbClient {
  checkBulkPermissions: (...args: never[]) => { cancel(): void } | PromiseLike<unknown>;
}

// The patterns from SpiceDB's API, without the wildcard `*`.
const SYNTAX = {
  types: /^(?=.{1,128}$)(?:[a-z][a-z0-9_]{1,61}[a-z0-9]\/)*[a-z][a-z0-9_]{1,62}[a-z0-9]$/,
  ids: /^[\w/|=+-]{1,1024}$/,
  actions: /^[a-z][a-z0-9_]{1,62}[a-z0-9]$/,
  takesAttributes: false,
};

/** SpiceDB's default limit. A larger context makes it reject the whole request. */
const MAX_CONTEXT_BYTES = 4096;

type Item = v1.CheckBulkPermissionsRequestItem;

const Permissionship = v1.CheckPermissionResponse_Permissionship;

function read({ response }: v1.CheckBulkPermissionsPair): Reply {
  if (response.oneofKind === 'error') {
    const cause = response.error;
    return adviseRetry(new Error('SpiceDB failed on this item.', { cause }), waitAfterGrpc(cause));
  }
  if (response.oneofKind !== 'item') return undefined;
  const { permissionship } = response.item;
  if (permissionship === Permissionship.CONDITIONAL_PERMISSION) {
    return new Error(
      "SpiceDB's answer is conditional. Supply the caveat's values in the context option.",
    );
  }
  if (permissionship === Permissionship.NO_PERMISSION) return false;
  return permissionship === Permissionship.HAS_PERMISSION || undefined;
}

function itemOf({ user, action, resource, context }: Question): Item {
  return {
    resource: { objectType: resource.type, objectId: resource.id },
    permission: action,
    subject: { object: { objectType: user.type, objectId: user.id }, optionalRelation: '' },
    context: context && v1.createStructFromObject(context),
  };
}

function keyOf({ resource, permission, subject }: Partial<Item> = {}): string {
  const user = subject?.object;
  return [
    resource?.objectType,
    resource?.objectId,
    permission,
    user?.objectType,
    user?.objectId,
  ].join(' ');
}

function readToken(given: unknown): string | undefined {
  if (given === undefined || given === null) return undefined;
  const token = isRecord(given) ? given.token : given;
  if (typeof token === 'string') return token || undefined;
  throw new TypeError(
    "The consistency option must return a ZedToken, such as a write's writtenAt, and no Promise.",
  );
}

const sizeOf = (item: Partial<Item>): number =>
  v1.CheckBulkPermissionsRequestItem.toBinary({ permission: '', ...item }).length;

const LIMITS: Pick<Engine, 'bytes' | 'consistencyKeys' | 'groupOf' | 'needsOwnRequest'> = {
  // A request has one ZedToken, and tokens cannot be compared to find the newest.
  groupOf: ({ extra }) => extra,
  // The reply repeats each item, and may add an error's text.
  bytes: (question) => sizeOf(itemOf(question)) + 200,
  // Replies are matched to questions without the context, so questions that differ only in context
  // need separate requests.
  consistencyKeys: (question) =>
    question.context ? [[keyOf(itemOf(question)), JSON.stringify(question.context)]] : [],
  needsOwnRequest: (question) =>
    !!question.context && sizeOf({ context: itemOf(question).context }) > MAX_CONTEXT_BYTES,
};

/**
 * Matches each answer to its question by the copy of the question in the reply. Two answers to the
 * same question must agree.
 */
function readAll(items: readonly Item[], pairs: readonly v1.CheckBulkPermissionsPair[]): Reply[] {
  const answers = new Map<string, Reply>();
  for (const pair of pairs) {
    const [key, answer] = [keyOf(pair.request), read(pair)];
    const differs = answers.has(key) && answers.get(key) !== answer && !isError(answer);
    answers.set(key, differs ? undefined : answer);
  }
  return items.map((item) => answers.get(keyOf(item)));
}

/**
 * A bulk rule that asks SpiceDB, up to 10,000 checks a call by default.
 *
 * @example
 * ```ts
 * import { v1 } from '@authzed/authzed-node';
 * import { spicedb } from 'stream-authz/spicedb';
 *
 * const canRead = spicedb(v1.NewClient('service-token', 'localhost:50051'), {
 *   action: 'view',
 *   resource: (doc: Doc) => ({ type: 'document', id: doc.id }),
 * });
 * ```
 */
export function spicedb<T>(client: SpiceDbClient, options: SpiceDbOptions<T>): BuiltRule<T> {
  if (!hasMethod(client, 'checkBulkPermissions'))
    throwConfigError('spicedb client', client, 'Pass the result of v1.NewClient.');
  const { consistency = 'full' } = options;
  const tokenOf = typeof consistency === 'function' ? consistency : undefined;
  const withoutToken: v1.Consistency['requirement'] =
    tokenOf || choice('spicedb consistency', consistency, ['full', 'fast']) === 'full'
      ? { oneofKind: 'fullyConsistent', fullyConsistent: true }
      : { oneofKind: 'minimizeLatency', minimizeLatency: true };

  const ask: Engine['ask'] = async (questions, signal) => {
    const items = questions.map(itemOf);
    const token = questions[0]?.extra as string | undefined;
    const requirement: v1.Consistency['requirement'] = token
      ? { oneofKind: 'atLeastAsFresh', atLeastAsFresh: { token } }
      : withoutToken;
    const request = { items, consistency: { requirement }, withTracing: false };
    let stopListening: (() => void) | undefined;
    const { pairs } = await new Promise<v1.CheckBulkPermissionsResponse>((resolve, reject) => {
      // The client takes no signal, but its callback form gives a call that can be cancelled.
      const call = (client as v1.ZedClientInterface).checkBulkPermissions(
        request,
        (error, reply) => {
          if (reply) resolve(reply);
          else reject(error ?? new Error('SpiceDB gave no reply.'));
        },
      ) as { cancel(): void } | PromiseLike<v1.CheckBulkPermissionsResponse>;
      if ('then' in call) call.then(resolve, reject);
      else stopListening = onAbort(signal, call.cancel.bind(call));
    }).finally(() => stopListening?.());
    return readAll(items, pairs);
  };
  const own = ['shared', 'context', 'consistency'];
  return engineRule(
    {
      name: 'spicedb',
      maxSize: 10_000,
      options: own,
      ...SYNTAX,
      ...LIMITS,
      extraOf: (element, authentication) => readToken(tokenOf?.(element as T, authentication)),
      requestsAtOnce: tokenOf ? 10 : 1,
      ask,
      waitAfter: waitAfterGrpc,
    },
    options,
  );
}
