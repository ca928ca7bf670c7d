import { liveAuthentication, permitAll, type Decision } from 'stream-authz';
import { mockUser } from 'stream-authz/testing';
import { denied, failure, pushSpec } from './both-kinds.js';
import { diagramsOf } from './diagram.js';

/** Draws a grant as its element, a denial as its capital, and a failure as its code's initial. */
function draw(decision: Decision<string>): string {
  if (decision.outcome === 'granted') return decision.value;
  if (decision.outcome === 'denied') return decision.withheld.toUpperCase();
  return decision.error.code.charAt(0);
}

const diagram = diagramsOf({
  guard: (source, { decide, map, backend, onDiscard }) =>
    source.pipe(decide(backend.each, { onDiscard }), map(draw)),
});

diagram('every element has an outcome', {
  source: '-a-d-c---|',
  window: '^--------!',
  output: '---a-D-c-|',
});

diagram("a synchronous rule's outcome comes in the same frame", {
  script: { latencyMs: 0 },
  source: '-a-d-c-|',
  window: '^------!',
  output: '-a-D-c-|',
});

diagram('an empty source completes, and nothing is asked', {
  source: '---|',
  window: '^--!',
  called: '',
  output: '---|',
});

diagram('a source that never ends stays open', {
  source: '-',
  window: '^',
  output: '-',
});

diagram("a source's error comes after every outcome", {
  script: { latencyMs: 4 },
  source: '-ad#',
  window: '^--!',
  output: '-----a(D#)',
  unsent: '',
});

diagram('a rule that throws is an outcome, and the stream goes on', {
  source: '-a--t-b---|',
  window: '^---------!',
  output: '---aR---b-|',
});

diagram('unsubscribing discards what is undecided', {
  script: { latencyMs: 4 },
  source: '-a--bc---e|',
  cancel: '^------!',
  window: '^------!',
  output: '-----a',
  unsent: '-------(bc)',
});

diagram('outcomes keep source order', {
  script: { latencyMs: [6, 1] },
  source: '-adc|',
  window: '^---!',
  output: '-------(aDc|)',
});

diagram('a timeout is an outcome, and the stream goes on', {
  guard: (source, { decide, map, backend }) =>
    source.pipe(decide(backend.each, { timeoutMs: 5 }), map(draw)),
  script: { latencyMs: 1, silentOn: 2 },
  source: '-a-b-c-------e-|',
  window: '^--------------!',
  output: '--a-----(Tc)--e|',
});

diagram('a failed call fails its own batch alone', {
  guard: (source, { decide, map, backend }) =>
    source.pipe(decide(backend.bulk({ maxSize: 2, maxWaitMs: 5 })), map(draw)),
  script: { failOn: 1 },
  batches: { x: 'ab', y: 'dc' },
  source: '-ab-----dc------|',
  window: '^---------------!',
  called: '--x------y',
  output: '----(RR)---(Dc)-|',
});

diagram('a revocation ends the stream, and discards a grant that waits for its turn', {
  guard(source, { decide, map, backend, recheck, onDiscard }) {
    const authentication = liveAuthentication(mockUser());
    recheck.subscribe(() => authentication.revoke());
    return source.pipe(decide(backend.each, { authentication, onDiscard }), map(draw));
  },
  script: { latencyMs: [1, 9, 1] },
  source: '-a-bc----e|',
  signal: '-------r',
  window: '^------!',
  output: '--a----#',
  unsent: '-------(bc)',
  error: { ...denied, reason: 'revoked' },
});

diagram('an expiry ends the stream', {
  guard: (source, { decide, map }) =>
    source.pipe(decide(permitAll, { authentication: mockUser({ expiresAt: 4 }) }), map(draw)),
  source: '-a----b|',
  window: '^---!',
  output: '-a--#',
  error: { ...denied, reason: 'expired' },
});

diagram('a full backlog ends the stream, and is discarded', {
  on: pushSpec,
  guard: (source, { decide, backend, onDiscard }) =>
    source.pipe(decide(backend.each, { maxPending: 2, onDiscard })),
  script: { latencyMs: 50 },
  source: '-a-b-c-e|',
  window: '^----!',
  output: '-----#',
  unsent: '-----(abc)',
  error: failure('BACKLOG_FULL'),
});
