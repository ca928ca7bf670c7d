import fc from 'fast-check';
import { map, NEVER, timer } from 'rxjs';
import {
  allOf,
  anyOf,
  bulk,
  bulkByKey,
  cached,
  currentAuthentication,
  deny,
  not,
  sharedBulk,
} from 'stream-authz';

export const KEYS = 6;
const small = (max) => fc.integer({ min: 1, max });
const mostly = (usual, rare, weight = 12) => fc.oneof({ arbitrary: usual, weight }, rare);

const answer = mostly(
  fc.constantFrom('grant', 'grant', 'deny', 'reason'),
  fc.constantFrom('throw', 'junk', 'hang'),
  25,
);
const answers = fc.array(answer, { minLength: KEYS, maxLength: KEYS });

const leaf = fc.record({
  type: fc.constantFrom('sync', 'promise', 'observable', 'bulk', 'byKey', 'shared'),
  alice: answers,
  bob: answers,
  latencies: fc.array(fc.nat(12), { minLength: 1, maxLength: 4 }),
  options: fc.record({ maxSize: small(5), maxWaitMs: fc.nat(6), concurrency: small(3) }),
  // A fault of a whole bulk call, in the call with this number.
  outage: mostly(
    fc.constant(undefined),
    fc.tuple(small(3), fc.constantFrom('throw', 'reject', 'hang', 'short')),
    5,
  ),
});

export const { tree } = fc.letrec((tie) => ({
  tree: fc.oneof(
    { maxDepth: 3 },
    leaf,
    fc.record({
      type: fc.constantFrom('allOf', 'anyOf'),
      children: fc.array(tie('tree'), { minLength: 1, maxLength: 3 }),
    }),
    fc.record({ type: fc.constantFrom('not', 'cached'), children: fc.tuple(tie('tree')) }),
  ),
}));

export const scenario = fc.record({
  tree,
  events: fc.array(
    fc.record({ key: fc.nat(KEYS - 1), gap: mostly(fc.constant(0), fc.nat(9), 2) }),
    { maxLength: 25, size: 'max' },
  ),
  sourceEnd: fc.constantFrom('complete', 'complete', 'error'),
  mode: fc.constantFrom('filter', 'drop', 'authorize', 'mask'),
  concurrency: small(4),
  interruption: fc.option(
    fc.record({
      how: fc.constantFrom('cancel', 'revoke'),
      when: fc.constantFrom('time', 'element'),
      at: fc.nat(12),
    }),
    { freq: 2 },
  ),
});

/** The sequential model: 'grant', 'deny' or 'fail'. `visit` sees each node that is asked. */
export function model(node, user, key, visit = (_node) => undefined) {
  visit(node);
  const of = (child) => model(child, user, key, visit);
  if (!node.children)
    return { grant: 'grant', deny: 'deny', reason: 'deny' }[node[user][key]] ?? 'fail';
  if (node.type === 'cached') return of(node.children[0]);
  if (node.type === 'not')
    return { grant: 'deny', deny: 'grant', fail: 'fail' }[of(node.children[0])];
  const goOn = node.type === 'allOf' ? 'grant' : 'deny';
  return node.children.reduce((verdict, child) => (verdict === goOn ? of(child) : verdict), goOn);
}

const fault = new Error('fault');
const ANSWERS = {
  grant: true,
  deny: false,
  reason: deny('why'),
  junk: 1,
  throw: fault,
  hang: 'junk',
};

/** Builds a tree's real rule. `log` gets the broken limits, and the keys that an outage hit. */
export function build(node, log) {
  const children = node.children?.map((child) => build(child, log));
  if (node.type === 'cached')
    return cached(children[0], { key: ({ key }) => key, ttlMs: 20, max: 4 });
  if (children) return { allOf, anyOf, not }[node.type](...children);

  let calls = 0;
  const latency = () => node.latencies[calls % node.latencies.length];
  const later = (give) => new Promise((resolve) => setTimeout(resolve, latency())).then(give);
  const never = () => ((log.hung = true), new Promise(() => undefined));

  /** Counts a call as in flight until it answers or is aborted, and returns what marks the answer. */
  function track(counts, owner, limit, signal) {
    counts.set(owner, (counts.get(owner) ?? 0) + 1);
    if (counts.get(owner) > limit) log.broken.push(`${node.type}: too many calls in flight`);
    let open = true;
    const end = () => {
      if (open) counts.set(owner, counts.get(owner) - 1);
      open = false;
    };
    signal.addEventListener('abort', end);
    return end;
  }

  function each({ key }, { authentication, signal }) {
    calls++;
    const { name } = authentication;
    if (currentAuthentication().name !== name) log.broken.push('a rule ran as someone else');
    const give = () => {
      if (node[name][key] === 'throw') throw fault;
      return ANSWERS[node[name][key]];
    };
    if (node.type === 'sync') return give();
    const end = track(log.awaited, name, log.concurrency * log.streams[name], signal);
    const finish = () => (end(), give());
    if (node[name][key] === 'hang')
      return node.type === 'promise' ? never() : (void never(), NEVER);
    return node.type === 'promise' ? later(finish) : timer(latency()).pipe(map(finish));
  }
  if (['sync', 'promise', 'observable'].includes(node.type)) return each;

  const inFlight = new Map();
  function batch(questions, owner, signal, shape = (reply) => reply) {
    const outage = ++calls === node.outage?.[0] ? node.outage[1] : undefined;
    if (questions.length === 0 || questions.length > node.options.maxSize)
      log.broken.push('batch size');
    if (currentAuthentication().name !== owner) log.broken.push('a batch ran as someone else');
    if (outage)
      log.outages.set(
        node,
        questions.map(([name, key]) => name + key),
      );
    if (outage === 'throw') throw fault;
    const end = track(inFlight, owner, node.options.concurrency * log.streams[owner], signal);
    const give = () => {
      end();
      if (outage === 'reject') throw fault;
      const reply = questions.map(([name, key]) => ANSWERS[node[name][key]]);
      return outage === 'short' ? reply.slice(1).map(() => true) : shape(reply);
    };
    if (outage === 'hang') return never();
    return latency() === 0 && !outage ? give() : later(give);
  }
  if (node.type === 'shared') {
    const ask = (requests, { signal }) =>
      batch(
        requests.map(({ subject, authentication }) => [authentication.name, subject.key]),
        'anonymous',
        signal,
      );
    return sharedBulk(ask, node.options);
  }
  const ask = (keys, { authentication: { name }, signal }, shape) =>
    batch(
      keys.map((key) => [name, key]),
      name,
      signal,
      shape,
    );
  if (node.type === 'bulk')
    return bulk(
      (elements, context) =>
        ask(
          elements.map(({ key }) => key),
          context,
        ),
      node.options,
    );
  // A reply by key cannot be short: what is left out is denied.
  if (node.outage?.[1] === 'short') node.outage[1] = 'reject';
  const toMap = (keys) => (reply) => new Map(keys.map((key, index) => [key, reply[index]]));
  return bulkByKey(
    ({ key }) => key,
    (keys, context) => ask(keys, context, toMap(keys)),
    node.options,
  );
}
