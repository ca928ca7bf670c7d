import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { watchUnread } from '../streams/adapters/unread.js';
import { nextSerial, type Call } from '../core/call.js';
import { ownerCanEnd } from '../core/lifetime.js';
import type { Cancel } from '../foundation/clock.js';
import { warn } from '../foundation/warn.js';
import { anonymous } from '../identity/authentication.js';
import { sameUser } from '../identity/owner.js';
import { authenticationOf, type Scope } from '../identity/scope.js';
import { cutOff, surviveErrors } from '../streams/sources/node-wrapper.js';
import { relayQueryError } from '../streams/sources/node-stream.js';
import { LIFETIME } from './layers.js';

/** Who was first given a stream, and what stops each watch on it. There are none once it is shared. */
const holders = new WeakMap<
  Readable,
  { readonly owner: Scope; readonly since: number; stops?: Set<Cancel> }
>();

function watch(stream: Readable, call: Call, stops: Set<Cancel>): void {
  const start = (background: boolean): Cancel | undefined => {
    const stop = watchUnread(stream, LIFETIME, call, cutOff, background);
    if (stop) stops.add(stop);
    return stop;
  };
  const unread = start(true);
  // Once someone waits for it, a coming expiry keeps the process alive.
  const reading = (event: unknown): void => {
    if (event !== 'data' && event !== 'readable') return;
    stream.removeListener('newListener', reading);
    unread?.();
    if (!stream.destroyed && holders.get(stream)?.stops) start(false);
  };
  if (unread) stream.on('newListener', reading);
}

/** Ends a Node stream with its owner, whatever it has buffered and whether or not it is being read. */
export function endWithOwner(stream: Readable, call: Call, isStandIn: boolean): void {
  const { owner, method = 'A function', serial = 0 } = call;
  const first = holders.get(stream);
  const held = first ?? { owner, since: nextSerial(), stops: new Set<Cancel>() };
  const stop = (): void => {
    for (const each of held.stops ?? []) each();
    held.stops = undefined;
  };
  if (!first) holders.set(stream, held);
  // A call that was under way already is an outer one, which passes the stream on.
  const shared =
    first && serial > first.since && !sameUser(owner ?? anonymous, first.owner ?? anonymous);
  if (shared && held.stops && (held.stops.size > 0 || ownerCanEnd(call))) {
    stop();
    warn(
      `${method} gave one Node stream to several users, so it cannot end with any one of them. ` +
        'Give each a stream of their own.',
    );
  }
  if (!held.stops || !(isStandIn || ownerCanEnd(call))) return;
  if (held.stops.size === 0) {
    relayQueryError(stream);
    surviveErrors(stream);
    stream.once('close', stop);
  }
  // A connection that can be written to is often pooled, and must outlast the request that asked for it.
  const pooled = stream instanceof Socket && stream.writable;
  watch(stream, pooled ? { ...call, owner: authenticationOf(owner) } : call, held.stops);
}
