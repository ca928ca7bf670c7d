import { deny, type BuiltRule } from '../../index.js';
import { adviseRetry, isRecord, text, throwConfigError } from '../../internals.js';
import { askAll, engineRule, type Engine, type Reply } from './engine.js';
import { NEVER, schemaViolation, waitAfterStatus } from './failures.js';
import type { MultiUserOptions } from './options.js';
import { bytesOf, cerbosRoles, type ValidEntity, type Question } from './question.js';

/** Where an AuthZEN decision point is. */
interface AuthzenEndpoint {
  /** Its base address, or the whole address of its evaluations or evaluation endpoint. */
  url: string | URL;
  /** Your service's own credentials. */
  headers?: Readonly<Record<string, string>>;
  /** Your own `fetch`, for refreshed credentials or a proxy. */
  fetch?: typeof fetch;
}

interface AuthzenOptions<T> extends MultiUserOptions<T> {
  /** The subject property that holds the roles. Default `roles`. Cerbos's own is always sent too. */
  rolesProperty?: string;
}

const PATH = '/access/v1/evaluations';

/** The statuses by which a service says that it has no such endpoint. */
const NO_ENDPOINT = [404, 405, 501];

// Without this, Cerbos reports a schema violation as a plain denial. Other engines ignore it.
const DEFAULT_CONTEXT = { 'cerbos.includeMeta': true };

// With no roles under this name, Cerbos would give everyone the role "user".
const CERBOS_ROLES = 'cerbos.roles';

/** Where to ask: at each address for a batch in turn, and then one question at a time. */
interface Addresses {
  readonly batch: URL[];
  readonly single?: URL;
}

/** A URL with a path may be either a base address or the batch endpoint itself. */
function addressesOf(endpoint: AuthzenEndpoint | undefined): Addresses {
  const given = String(endpoint?.url);
  if (!/^https?:/.test(given) || !URL.canParse(given))
    throwConfigError('authzen url', endpoint?.url, 'Pass { url } with an http(s) address.');
  const url = new URL(given);
  const at = (pathname: string): URL => Object.assign(new URL(url), { pathname });
  const path = url.pathname.replace(/\/$/, '');
  if (path.endsWith('/evaluation')) return { batch: [], single: url };
  if (path.endsWith('/evaluations')) return { batch: [url], single: at(path.slice(0, -1)) };
  return {
    batch: path ? [at(path + PATH), url] : [at(PATH)],
    single: at(path + PATH.slice(0, -1)),
  };
}

/** Even 401 and 403 are failures: they are about this service's credentials, not the user's. */
function failureOf({ status, headers }: Response): Error {
  return adviseRetry(
    new Error(`The decision point answered HTTP ${status}. Check its address and headers.`),
    waitAfterStatus(status, headers.get('retry-after')),
  );
}

/**
 * When a request repeats a user's id, or a resource's type and id, Cerbos uses the data of the
 * first occurrence. So questions that have the same ids and different data need separate requests.
 */
const consistencyKeys: Engine['consistencyKeys'] = ({ user, resource, context }) => [
  [JSON.stringify([user.id]), JSON.stringify(user)],
  [JSON.stringify([resource.type, resource.id]), JSON.stringify(resource)],
  [JSON.stringify([user.id, resource.type, resource.id]), JSON.stringify(context ?? null)],
];

/**
 * Cerbos fails a whole request if an attribute has an empty name. Other engines may accept it, so
 * it is sent alone.
 */
const needsOwnRequest: Engine['needsOwnRequest'] = ({ user, resource }) =>
  '' in resource.attributes || '' in user.attributes;

/** What Cerbos has found wrong with this resource or its user. It reports on the whole batch. */
function validationErrorsOf(response: unknown, { type, id }: ValidEntity): unknown[] {
  const { results = [] } = (response ?? {}) as {
    results?: { resource: { kind: string; id: string }; validationErrors?: unknown[] }[];
  };
  const result = results.find(({ resource }) => resource.kind === type && resource.id === id);
  return result?.validationErrors ?? [];
}

function read(evaluation: unknown, question: Question | undefined): Reply {
  if (!isRecord(evaluation) || !question) return undefined;
  const { decision } = evaluation;
  const context: Record<string, unknown> = isRecord(evaluation.context) ? evaluation.context : {};
  const { error, obligations, reason_user: forUser, reason } = context;
  if (error) {
    const waitMs = waitAfterStatus(isRecord(error) ? Number(error.status) : NaN);
    return adviseRetry(
      new Error('The decision point failed on this item.', { cause: error }),
      waitMs,
    );
  }
  const cause = validationErrorsOf(context['cerbos.response'], question.resource);
  if (cause.length > 0) return schemaViolation(cause);
  if (decision === true && [obligations ?? []].flat().length > 0) {
    return new Error('The decision point granted on obligations, which a rule cannot meet.');
  }
  // Never use reason_admin, because a denial's reason may be shown to the user.
  const why = forUser ?? reason;
  if (decision === false && (typeof why === 'string' || isRecord(why))) return deny(why);
  return typeof decision === 'boolean' ? decision : undefined;
}

function entityOf({ type, id, attributes, scope, policyVersion }: ValidEntity): {
  type: string;
  id: string;
  properties: object;
} {
  const forCerbos = {
    ...(scope && { 'cerbos.scope': scope }),
    ...(policyVersion && { 'cerbos.policyVersion': policyVersion }),
  };
  return { type, id, properties: { ...attributes, ...forCerbos } };
}

function subjectOf(user: Question['user'], rolesProperty: string): object {
  const entity = entityOf(user);
  const roles = { [rolesProperty]: user.roles, [CERBOS_ROLES]: cerbosRoles(user) };
  return { ...entity, properties: { ...entity.properties, ...roles } };
}

/**
 * A bulk rule that asks an OpenID AuthZEN service, 50 items a call by default. A service that has no
 * batch endpoint is asked about each item, ten at a time. For Cerbos prefer
 * `cerbos`, since its AuthZEN reply repeats the batch for each item.
 *
 * @example
 * ```ts
 * import { authzen } from 'stream-authz/authzen';
 *
 * const canRead = authzen({ url: 'http://localhost:3592' }, {
 *   action: 'read',
 *   resource: (doc: Doc) => ({ type: 'document', id: doc.id }),
 * });
 * ```
 */
export function authzen<T>(endpoint: AuthzenEndpoint, options: AuthzenOptions<T>): BuiltRule<T> {
  let addresses = addressesOf(endpoint);
  if (!isRecord(options)) throwConfigError('authzen options', options, 'Pass an object.');
  const rolesProperty = text('authzen rolesProperty', options.rolesProperty ?? 'roles');

  const post = async (url: URL, data: object, signal: AbortSignal): Promise<Response> => {
    const headers = new Headers(endpoint.headers);
    headers.set('content-type', 'application/json');
    const body = JSON.stringify(data);
    const request = { method: 'POST', headers, body, signal, redirect: 'error' } as const;
    const response = await (endpoint.fetch ?? fetch)(url, request);
    if (!response.ok) await response.body?.cancel();
    return response;
  };

  const evaluationOf = ({ user, action, resource, context }: Question) => ({
    subject: subjectOf(user, rolesProperty),
    action: { name: action },
    resource: entityOf(resource),
    context: context && Object.keys(context).length > 0 ? context : undefined,
  });

  const askEach = async (
    url: URL,
    questions: Question[],
    signal: AbortSignal,
  ): Promise<Reply[]> => {
    const ask = async ([question]: Question[]): Promise<Reply[]> => {
      const context = { ...DEFAULT_CONTEXT, ...question?.context };
      const response = await post(url, { ...evaluationOf(question as Question), context }, signal);
      if (!response.ok) throw failureOf(response);
      addresses = { batch: [], single: url };
      return [read(await response.json(), question)];
    };
    const transport = { name: 'authzen', needsOwnRequest: () => true, requestsAtOnce: 10, ask };
    return askAll(transport, questions, signal);
  };

  // The first address that answers is the only one that is used from then on.
  const ask: Engine['ask'] = async (questions, signal) => {
    const { batch, single } = addresses;
    const data = {
      evaluations: questions.map(evaluationOf),
      context: DEFAULT_CONTEXT,
      options: { evaluations_semantic: 'execute_all' },
    };
    for (const url of batch) {
      const response = await post(url, data, signal);
      if (single && NO_ENDPOINT.includes(response.status)) continue;
      if (!response.ok) throw failureOf(response);
      addresses = { batch: [url] };
      const reply: unknown = await response.json();
      if (isRecord(reply) && Array.isArray(reply.evaluations))
        return reply.evaluations.map((each, index) => read(each, questions[index]));
      const message = 'The decision point gave no evaluations. Is this its batch endpoint?';
      throw adviseRetry(new Error(message), NEVER);
    }
    return askEach(single as URL, questions, signal);
  };

  const check: Engine['check'] = ({ user }) => {
    const taken = [rolesProperty, CERBOS_ROLES].find((name) =>
      Object.hasOwn(user.attributes, name),
    );
    if (taken !== undefined)
      throw new TypeError(
        `The roles go in the user's attribute "${taken}". Return { roles } from user.`,
      );
  };
  const own = ['shared', 'context', 'rolesProperty'];
  const syntax = { types: /./, ids: /./s, actions: /./s, takesAttributes: true };
  return engineRule(
    {
      name: 'authzen',
      maxSize: 50,
      options: own,
      ...syntax,
      check,
      consistencyKeys,
      needsOwnRequest,
      bytes: bytesOf,
      ask,
    },
    options,
  );
}
