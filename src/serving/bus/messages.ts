// A message is one JSON object: { v: 1, from, count, type, ...details }. `from` is the sender's random
// id, and `count` is how many notices it has sent, this one included. A heartbeat is not counted.
//
// Nodes of two releases will meet. A later release may add keys, which are ignored here. It must
// raise `v` for any other change, and go on sending its heartbeats as version 1.
import { ConfigurationError } from '../../foundation/errors.js';
import { isRecord } from '../../foundation/validate.js';
import { isEntityKey, type EntityKey } from '../../streams/recheck-keys.js';

const VERSION = 1;
/** Room for a message's `from` and `count`. */
const SENDER_BYTES = 80;

/** Some sessions: those with this id, those of the user with this name, or with neither all. */
export interface Sessions {
  readonly session?: string | undefined;
  readonly name?: string | undefined;
}

/** What one node tells the others. */
export type Notice =
  | {
      readonly type: 'changed';
      readonly names?: readonly string[] | undefined;
      readonly keys?: readonly EntityKey[] | undefined;
    }
  | ({ readonly type: 'refresh' | 'signOut' } & Sessions)
  /** The sender could not send one of its notices. */
  | { readonly type: 'gap' };

/** A notice, or a heartbeat, with its sender. */
export type Message = { readonly from: string; readonly count: number } & (
  Notice | { readonly type: 'heartbeat'; readonly beat: number }
);

/** The message as text. A bigint key becomes `{ "bigint": "7" }`. */
export function encode(message: Message | Notice): string {
  return JSON.stringify({ v: VERSION, ...message }, (_, value: unknown) =>
    typeof value === 'bigint' ? { bigint: String(value) } : value,
  );
}

/** Notices that together say what this one says, and whose messages have at most `maxBytes` each. */
export function split(notice: Notice, maxBytes: number): Notice[] {
  if (Buffer.byteLength(encode(notice)) + SENDER_BYTES <= maxBytes) return [notice];
  const { names = [], keys = [] } = notice.type === 'changed' ? notice : {};
  const [field, list] = names.length > keys.length ? ['names', names] : ['keys', keys];
  if (list.length < 2) {
    const received = `a name, id or key that does not fit in the broker's ${maxBytes} bytes`;
    throw new ConfigurationError(notice.type, received, 'Use a shorter one.');
  }
  const halves = [list.slice(0, list.length / 2), list.slice(list.length / 2)];
  return halves.flatMap((half) => split({ ...notice, [field]: half }, maxBytes));
}

const isName = (value: unknown): boolean => typeof value === 'string' && value.trim() !== '';
const isAbsentOrListOf = (list: unknown, isItem: (item: unknown) => boolean): boolean =>
  list === undefined || (Array.isArray(list) && list.every(isItem));

function hasValidDetails(json: Record<string, unknown>): boolean {
  const { type, names, keys, session, name, beat } = json;
  if (type === 'changed')
    return isAbsentOrListOf(names, isName) && isAbsentOrListOf(keys, isEntityKey);
  if (type === 'heartbeat') return Number.isSafeInteger(beat);
  if (type !== 'refresh' && type !== 'signOut') return type === 'gap';
  return session === undefined ? isName(name) : isName(session) && name === undefined;
}

/** Reads a message. Undefined if it is malformed, or of a version that this release does not know. */
export function decode(text: string): Message | undefined {
  let json: unknown;
  try {
    json = JSON.parse(text, (_, value: unknown) =>
      isRecord(value) && typeof value.bigint === 'string' ? BigInt(value.bigint) : value,
    );
  } catch {
    return undefined;
  }
  if (!isRecord(json) || json.v !== VERSION) return undefined;
  const isValid = isName(json.from) && Number.isSafeInteger(json.count) && hasValidDetails(json);
  return isValid ? (json as unknown as Message) : undefined;
}
