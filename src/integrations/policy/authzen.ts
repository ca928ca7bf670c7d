import type { BuiltRule } from '../../index.js';
import { engineRule } from './engine.js';
import { refuseOption, type MultiUserOptions } from './options.js';
import { cerbosRoles, type Party, type Question } from './question.js';

/** Where an AuthZEN decision point is. */
interface AuthzenEndpoint {
  /** Its base address, or the whole address of `/access/v1/evaluations`. */
  url: string | URL;
  /** Your service's own credentials. */
  headers?: Readonly<Record<string, string>>;
  /** Your own `fetch`, for refreshed credentials or a proxy. */
  fetch?: typeof fetch;
}

interface AuthzenOptions<T> extends MultiUserOptions<T> {
  /** The subject property that holds the roles. Default `roles`; Cerbos reads `cerbos.roles`. */
  rolesProperty?: string;
}

type Answer = boolean | Error | undefined;

const PATH = '/access/v1/evaluations';

// Cerbos refuses an empty context.
const DEFAULT_CONTEXT = { pep: 'stream-authz' };

function addressOf(endpoint: AuthzenEndpoint | undefined): URL {
  const given = String(endpoint?.url);
  if (!/^https?:/.test(given) || !URL.canParse(given))
    refuseOption('authzen', 'url', 'Pass { url } with an http(s) address.');
  const url = new URL(given);
  if (!url.pathname.endsWith(PATH)) url.pathname = url.pathname.replace(/\/$/, '') + PATH;
  return url;
}

/** Cerbos judges a repeated type and id as it did the first, so differing twins go in separate calls. */
function separateTwins(questions: readonly Question[]): number[][] {
  const calls: { seen: Map<string, string>; positions: number[] }[] = [];
  questions.forEach(({ user, resource, context }, position) => {
    const facts = [
      [JSON.stringify(['user', user.type, user.id]), JSON.stringify(user)],
      [JSON.stringify(['resource', resource.type, resource.id]), JSON.stringify(resource)],
      [
        JSON.stringify([user.type, user.id, resource.type, resource.id]),
        JSON.stringify(context ?? null),
      ],
    ] as const;
    let call = calls.find(({ seen }) =>
      facts.every(([key, value]) => (seen.get(key) ?? value) === value),
    );
    if (!call) calls.push((call = { seen: new Map(), positions: [] }));
    for (const [key, value] of facts) call.seen.set(key, value);
    call.positions.push(position);
  });
  return calls.map(({ positions }) => positions);
}

function read(evaluation: unknown): Answer {
  const { decision, context } = (evaluation ?? {}) as {
    decision?: unknown;
    context?: { error?: unknown; obligations?: unknown } | null;
  };
  if (context?.error)
    return new Error('The decision point failed on this item.', { cause: context.error });
  if (decision === true && [context?.obligations ?? []].flat().length > 0) {
    return new Error('The decision point granted on obligations, which a rule cannot meet.');
  }
  return typeof decision === 'boolean' ? decision : undefined;
}

/** A bulk rule that asks an OpenID AuthZEN evaluations endpoint, 50 items a call by default. */
export function authzen<T>(endpoint: AuthzenEndpoint, options: AuthzenOptions<T>): BuiltRule<T> {
  const url = addressOf(endpoint);
  const entity = ({ type, id, attributes }: Party, extra?: object): object => ({
    type,
    id,
    properties: { ...attributes, ...extra },
  });

  const post = async (questions: Question[], signal: AbortSignal): Promise<Answer[]> => {
    const { action, rolesProperty = 'roles' } = options;
    const evaluations = questions.map(({ user, resource, context }) => ({
      subject: entity(user, {
        [rolesProperty]: rolesProperty === 'cerbos.roles' ? cerbosRoles(user) : user.roles,
      }),
      action: { name: action },
      resource: entity(resource),
      context: context && Object.keys(context).length > 0 ? context : undefined,
    }));
    const headers = new Headers(endpoint.headers);
    headers.set('content-type', 'application/json');
    const body = JSON.stringify({
      evaluations,
      context: DEFAULT_CONTEXT,
      options: { evaluations_semantic: 'execute_all' },
    });
    const response = await (endpoint.fetch ?? fetch)(url, {
      method: 'POST',
      headers,
      body,
      signal,
      redirect: 'error',
    });
    if (!response.ok) {
      await response.body?.cancel();
      // Even 401 and 403 are failures: they are about this service's credentials, not the user's.
      throw new Error(
        `The decision point answered HTTP ${response.status}. Check its address and headers.`,
      );
    }
    const reply = ((await response.json()) as { evaluations?: unknown } | null)?.evaluations;
    if (Array.isArray(reply) && reply.length === questions.length) return reply.map(read);
    throw new Error(`The decision point did not give ${questions.length} evaluations.`);
  };

  const ask = async (questions: Question[], signal: AbortSignal): Promise<Answer[]> => {
    const answers = new Array<Answer>(questions.length);
    // In turn, so that `concurrency` still bounds the requests in flight.
    for (const positions of separateTwins(questions)) {
      const part = await post(
        positions.map((position) => questions[position] as Question),
        signal,
      );
      positions.forEach((position, index) => (answers[position] = part[index]));
    }
    return answers;
  };
  const own = ['shared', 'context', 'rolesProperty'];
  return engineRule(
    { name: 'authzen', maxSize: 50, options: own, types: /./, ids: /./s, ask },
    options,
  );
}
