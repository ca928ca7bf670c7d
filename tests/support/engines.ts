import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { subscribeToAudit } from 'stream-authz';
import { expect, onTestFinished, vi } from 'vitest';
import { kinds } from './kinds.js';
import { alice } from './users.js';

/** Collects audit events until the test ends. */
export function audit(options = {}) {
  const events = [];
  onTestFinished(
    subscribeToAudit((event, details) => events.push({ ...event, ...details }), options),
  );
  return events;
}

/** Waits, in real time, for a consumed stream to end. */
export async function finished(run) {
  await vi.waitFor(() => expect(run.completed + run.errors.length).toBe(1), {
    timeout: 20_000,
    interval: 5,
  });
  return run;
}

/** Filters `values` through each kind of stream, and expects the same of both. */
export async function expectFiltered(rule, values, expected, options = {}) {
  for (const { consume, postFilter, from } of kinds) {
    const run = consume(postFilter(rule, { authentication: alice, ...options })(from(values)));
    expect(await finished(run)).toMatchObject(expected);
  }
}

/** A loopback JSON server for one test. `reply` gives `[status, body, headers]`, or nothing to stay silent. */
export async function jsonServer(reply) {
  const requests = [];
  const server = createServer((request, response) => {
    void json(request).then((body) => {
      const seen = { path: request.url, headers: request.headers, body, closed: false };
      requests.push(seen);
      response.on('close', () => (seen.closed = true));
      const [status, answer, headers] = reply(body, seen) ?? [];
      if (status)
        response
          .writeHead(status, { 'content-type': 'application/json', ...headers })
          .end(JSON.stringify(answer));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}

/** Starts a check, waits until the server has it, cancels, and waits until the server sees that. */
export async function expectCancellation(rule, value, requests) {
  for (const [index, { consume, postFilter, from }] of kinds.entries()) {
    const run = consume(postFilter(rule, { authentication: alice })(from([value])));
    await vi.waitFor(() => expect(requests[index]).toMatchObject({ closed: false }), 5000);
    await run.cancel();
    await vi.waitFor(() => expect(requests[index].closed).toBe(true), 5000);
  }
}
