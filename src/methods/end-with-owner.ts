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
import { destroyWithError, handleUnheardErrors } from '../streams/sources/node-wrapper.js';
import { relayQueryError } from '../streams/sources/node-stream.js';
import { LIFETIME } from './layers.js';

/**
 * For each stream: the first user who was given it, the call serial at that time, and the functions
 * that stop watching its owner. `stops` is undefined once the stream has closed or is shared by
 * several users.
 */
const recipients = new WeakMap<
  Readable,
  { readonly owner: Scope; readonly since: number; stops?: Set<Cancel> }
>();

function watch(stream: Readable, call: Call, stops: Set<Cancel>): void {
  const start = (background: boolean): Cancel | undefined => {
    const stop = watchUnread(stream, LIFETIME, call, destroyWithError, background);
    if (stop) stops.add(stop);
    return stop;
  };
  const stopBackgroundWatch = start(true);
  // While nobody reads the stream, the timer for the owner's expiry does not keep the process
  // alive. When the first reader comes, the watch is restarted with a timer that does.
  const onNewListener = (event: unknown): void => {
    if (event !== 'data' && event !== 'readable') return;
    stream.removeListener('newListener', onNewListener);
    stopBackgroundWatch?.();
    if (!stream.destroyed && recipients.get(stream)?.stops) start(false);
  };
  if (stopBackgroundWatch) stream.on('newListener', onNewListener);
}

/**
 * Ends a Node stream with its owner, whatever it has buffered and whether or not it is being read.
 */
export function endWithOwner(stream: Readable, call: Call, isWrapperStream: boolean): void {
  const { owner, method = 'A function', serial = 0 } = call;
  const first = recipients.get(stream);
  const recipient = first ?? { owner, since: nextSerial(), stops: new Set<Cancel>() };
  const stop = (): void => {
    for (const each of recipient.stops ?? []) each();
    recipient.stops = undefined;
  };
  if (!first) recipients.set(stream, recipient);
  // A call that began before the stream was first returned is an outer call, which only passes the
  // stream on.
  const shared =
    first && serial > first.since && !sameUser(owner ?? anonymous, first.owner ?? anonymous);
  if (shared && recipient.stops && (recipient.stops.size > 0 || ownerCanEnd(call))) {
    stop();
    warn(
      `${method} gave one Node stream to several users, so it cannot end with any one of them. ` +
        'Give each a stream of their own.',
    );
  }
  if (!recipient.stops || !(isWrapperStream || ownerCanEnd(call))) return;
  if (recipient.stops.size === 0) {
    relayQueryError(stream);
    handleUnheardErrors(stream);
    stream.once('close', stop);
  }
  // A connection that can be written to is often pooled, and must outlast the request that asked
  // for it.
  const pooled = stream instanceof Socket && stream.writable;
  watch(stream, pooled ? { ...call, owner: authenticationOf(owner) } : call, recipient.stops);
}
