// Compiled, never run: tests/integration/package/types.test.ts fails on any type error here.
import * as http from 'node:http';
import * as http2 from 'node:http2';
import { of } from 'rxjs';
import { send, sse } from 'stream-authz/http';

const respond = () => sse(of({ id: 1 }), { id: (each) => each.id, challenge: () => undefined });
http.createServer((_, response) => void send(respond(), response));
http2.createServer((_, response) => void send(respond(), response));
// @ts-expect-error an object is no id
void sse(of({ id: 1 }), { id: (each) => each });
