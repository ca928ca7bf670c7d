import { v1 } from '@authzed/authzed-node';
import { isError } from '../../internals.js';
import type { BuiltRule } from '../../index.js';
import { engineRule, type Engine, type Reply } from './engine.js';
import { throwInvalidOption, wantsFullConsistency, type RelationshipOptions } from './options.js';
import type { Question } from './question.js';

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
  if (response.oneofKind === 'error')
    return new Error('SpiceDB failed on this item.', { cause: response.error });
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

const sizeOf = (item: Partial<Item>): number =>
  v1.CheckBulkPermissionsRequestItem.toBinary({ permission: '', ...item }).length;

const LIMITS: Pick<Engine, 'bytes' | 'consistencyKeys' | 'needsOwnRequest'> = {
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
export function spicedb<T>(client: SpiceDbClient, options: RelationshipOptions<T>): BuiltRule<T> {
  if (typeof (client as Partial<SpiceDbClient> | undefined)?.checkBulkPermissions !== 'function') {
    throwInvalidOption('spicedb', 'client', 'Pass the result of v1.NewClient.');
  }
  const requirement: v1.Consistency['requirement'] = wantsFullConsistency(
    'spicedb',
    options.consistency,
  )
    ? { oneofKind: 'fullyConsistent', fullyConsistent: true }
    : { oneofKind: 'minimizeLatency', minimizeLatency: true };

  const ask: Engine['ask'] = async (questions, signal) => {
    const items = questions.map(itemOf);
    const request = { items, consistency: { requirement }, withTracing: false };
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
      else signal.addEventListener('abort', call.cancel.bind(call));
    });
    return readAll(items, pairs);
  };
  const own = ['shared', 'context', 'consistency'];
  return engineRule(
    { name: 'spicedb', maxSize: 10_000, options: own, ...SYNTAX, ...LIMITS, ask },
    options,
  );
}
