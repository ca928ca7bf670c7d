import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { callable, knownOptions } from '../../foundation/validate.js';
import { catching, warn } from '../../foundation/warn.js';
import { channels, DETAILS, type AuditDetails, type AuditEvent } from './events.js';

/** What an audit listener wants beyond denials, failures and bulk calls. */
export interface AuditOptions {
  /** Also report every grant. */
  grants?: boolean;
  /** Pass the element, the authentication and the error as a second argument. */
  details?: boolean;
}

function listenerFailed(error: unknown): void {
  warn('An audit listener threw, so its event may be unrecorded. No decision changed.', error);
}

/**
 * Listens to decisions across the process. Returns the function that stops listening.
 *
 * @example
 * ```ts
 * import { subscribeToAudit } from 'stream-authz';
 *
 * const stop = subscribeToAudit((event) => console.log(event.type, event.rule));
 * ```
 */
export function subscribeToAudit(
  listener: (event: AuditEvent, details?: AuditDetails) => unknown,
  options: AuditOptions = {},
): () => void {
  callable('subscribeToAudit listener', listener);
  knownOptions('subscribeToAudit', options, ['grants', 'details']);
  const receive = (message: unknown): void => {
    const event = message as AuditEvent & { [DETAILS]: () => AuditDetails };
    const tell = (): unknown =>
      options.details === true ? listener(event, event[DETAILS]()) : listener(event);
    // diagnostics_channel would turn a throw into an uncaught exception.
    catching(tell, listenerFailed);
  };
  const wanted = [channels.denied, channels.failed, channels.bulk];
  if (options.grants === true) wanted.push(channels.granted);
  for (const { name } of wanted) subscribe(name, receive);
  return () => {
    for (const { name } of wanted) unsubscribe(name, receive);
  };
}
