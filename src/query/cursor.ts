import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { types } from 'node:util';
import { idType, isBsonId, operandType, type BsonId } from '../rules/conditions/operands.js';
import { StoredId } from './stored-id.js';
import { ConfigurationError, INVALID_CURSOR } from '../foundation/errors.js';
import { throwConfigError } from '../foundation/validate.js';
import type { Authentication } from '../identity/authentication.js';

/**
 * A row's position in the sort order. No part is nullable: a comparison in SQL skips nulls, and
 * `readPage` cannot know of rows that it is never given.
 */
export type Key = string | number | bigint | Date | BsonId | readonly Key[];

// A cursor is the base64url of: the version byte, a 12-byte nonce, a 16-byte authentication tag,
// and the row's key as padded JSON, encrypted with AES-256-GCM.
const VERSION = 1;
const [NONCE_END, TAG_END] = [13, 29];
/**
 * The key may be that of a denied row. It is padded to a multiple of this, so that the cursor's
 * length does not reveal it.
 */
const PADDING_BYTES = 48;

class InvalidCursorError extends Error {
  override readonly name = 'InvalidCursorError';
  readonly status = 400;
  readonly statusCode = 400;
  readonly expose = true;

  constructor() {
    super(INVALID_CURSOR);
  }
}

/** Throws the error, with status 400, for a cursor that is not one of this list's. */
export function throwInvalidCursor(): never {
  throw new InvalidCursorError();
}

function toJson(key: unknown): unknown {
  if (Array.isArray(key) && key.length > 0)
    return Array.from(key, (part) => (part === null ? null : toJson(part)));
  if (operandType(key) === undefined || typeof key === 'boolean') {
    throwConfigError(
      'readPage keyOf',
      key,
      'Return a string, a number, a bigint, a Date, an ObjectId, a UUID or an array of those and nulls.',
    );
  }
  if (typeof key === 'bigint') return { bigint: String(key) };
  if (isBsonId(key)) return { [idType(key) as string]: key.toHexString() };
  return types.isDate(key) ? { date: key.getTime() } : key;
}

/**
 * The key as a string, which is the same for equal keys. Throws if the value is not a valid key.
 */
export function keyToText(key: unknown): string {
  return JSON.stringify(toJson(key));
}

function fromJson(json: unknown): unknown {
  if (Array.isArray(json)) return json.map(fromJson);
  if (typeof json !== 'object' || json === null) return json;
  const [type, value] = Object.entries(json)[0] as [string, string];
  if (type === 'date') return new Date(value);
  return type === 'bigint' ? BigInt(value) : new StoredId(type, value);
}

/** What encrypts a cursor. */
export type Secret = string | Uint8Array;

const LEAST_SECRET_BYTES = 32;

/** Validates the option `secret`, which is one secret or a list of them. */
export function readSecrets(given: unknown): readonly Secret[] {
  const secrets: unknown[] = Array.isArray(given) ? given : [given];
  const isSecret = (secret: unknown): secret is Secret =>
    (typeof secret === 'string' || types.isUint8Array(secret)) && secret.length > 0;
  const fix = `Pass ${LEAST_SECRET_BYTES} random bytes or more, as a string or a Buffer, or a list of such secrets.`;
  if (secrets.length === 0 || !secrets.every(isSecret))
    throwConfigError('readPage secret', given, fix);
  // A client could guess a short secret, and so read hidden keys. One may still open old cursors.
  if (Buffer.byteLength(secrets[0] as Secret) < LEAST_SECRET_BYTES) {
    const rotate = `Put ${LEAST_SECRET_BYTES} random bytes or more ahead of it: secret: [newer, older].`;
    throw new ConfigurationError('readPage secret', 'a secret that is too short', rotate);
  }
  return secrets;
}

/**
 * Encrypts (`seal`) and decrypts (`open`) one user's cursors. Another user's cursor does not
 * decrypt. The first secret seals, and any of them opens.
 */
export class Cursors {
  constructor(
    private readonly secrets: readonly Secret[],
    private readonly user: Authentication,
  ) {}

  seal(key: Key): string {
    const json = Buffer.from(keyToText(key));
    const padded = Buffer.alloc(Math.ceil(json.length / PADDING_BYTES) * PADDING_BYTES, ' ');
    json.copy(padded);
    const nonce = randomBytes(NONCE_END - 1);
    const cipher = createCipheriv('aes-256-gcm', this.key(this.secrets[0] as Secret), nonce);
    const sealed = Buffer.concat([cipher.update(padded), cipher.final()]);
    return Buffer.concat([Buffer.of(VERSION), nonce, cipher.getAuthTag(), sealed]).toString(
      'base64url',
    );
  }

  /** The key, with a `StoredId` in place of each ObjectId or UUID. */
  open(cursor: unknown): unknown {
    const bytes = Buffer.from(typeof cursor === 'string' ? cursor : '', 'base64url');
    // Decoding skips invalid characters, so an altered cursor could give the same bytes. Encode
    // again and compare.
    if (bytes[0] !== VERSION || bytes.length <= TAG_END || bytes.toString('base64url') !== cursor) {
      throwInvalidCursor();
    }
    for (const secret of this.secrets) {
      const nonce = bytes.subarray(1, NONCE_END);
      const decipher = createDecipheriv('aes-256-gcm', this.key(secret), nonce);
      decipher.setAuthTag(bytes.subarray(NONCE_END, TAG_END));
      try {
        const json = Buffer.concat([decipher.update(bytes.subarray(TAG_END)), decipher.final()]);
        return fromJson(JSON.parse(json.toString()));
      } catch {
        // Another of the secrets may have sealed it.
      }
    }
    return throwInvalidCursor();
  }

  private key(secret: Secret): Buffer {
    const { name, level } = this.user;
    const purpose = JSON.stringify([
      'stream-authz page cursor',
      VERSION,
      name,
      level === 'anonymous',
    ]);
    return createHmac('sha256', secret).update(purpose).digest();
  }
}
