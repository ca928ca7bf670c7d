import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { types } from 'node:util';
import { operandType } from '../rules/conditions/comparisons.js';
import { throwConfigError } from '../foundation/validate.js';
import type { Authentication } from '../identity/authentication.js';

/** A row's position in the sort order. */
export type Key = string | number | bigint | Date | readonly Key[];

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
    super('The page cursor is not valid. Start again from the first page.');
  }
}

function toJson(key: unknown): unknown {
  if (Array.isArray(key) && key.length > 0) return Array.from(key, toJson);
  if (operandType(key) === undefined || typeof key === 'boolean') {
    throwConfigError(
      'readPage keyOf',
      key,
      'Return a string, a number, a bigint, a Date or an array of those.',
    );
  }
  if (typeof key === 'bigint') return { bigint: String(key) };
  return types.isDate(key) ? { date: key.getTime() } : key;
}

/**
 * The key as a string, which is the same for equal keys. Throws if the value is not a valid key.
 */
export function keyToText(key: unknown): string {
  return JSON.stringify(toJson(key));
}

function fromJson(json: unknown): Key {
  if (Array.isArray(json)) return json.map(fromJson);
  if (typeof json !== 'object') return json as Key;
  const { bigint, date } = json as { bigint?: string; date: number };
  return bigint === undefined ? new Date(date) : BigInt(bigint);
}

/**
 * Encrypts (`seal`) and decrypts (`open`) one user's cursors. Another user's cursor does not
 * decrypt.
 */
export class Cursors {
  constructor(
    private readonly secret: string | Uint8Array,
    private readonly user: Authentication,
  ) {}

  seal(key: Key): string {
    const json = Buffer.from(keyToText(key));
    const padded = Buffer.alloc(Math.ceil(json.length / PADDING_BYTES) * PADDING_BYTES, ' ');
    json.copy(padded);
    const nonce = randomBytes(NONCE_END - 1);
    const cipher = createCipheriv('aes-256-gcm', this.key(), nonce);
    const sealed = Buffer.concat([cipher.update(padded), cipher.final()]);
    return Buffer.concat([Buffer.of(VERSION), nonce, cipher.getAuthTag(), sealed]).toString(
      'base64url',
    );
  }

  open(cursor: unknown): Key {
    const bytes = Buffer.from(typeof cursor === 'string' ? cursor : '', 'base64url');
    // Decoding skips invalid characters, so an altered cursor could give the same bytes. Encode
    // again and compare.
    if (bytes[0] !== VERSION || bytes.length <= TAG_END || bytes.toString('base64url') !== cursor) {
      throw new InvalidCursorError();
    }
    const decipher = createDecipheriv('aes-256-gcm', this.key(), bytes.subarray(1, NONCE_END));
    decipher.setAuthTag(bytes.subarray(NONCE_END, TAG_END));
    try {
      const json = Buffer.concat([decipher.update(bytes.subarray(TAG_END)), decipher.final()]);
      return fromJson(JSON.parse(json.toString()));
    } catch {
      throw new InvalidCursorError();
    }
  }

  private key(): Buffer {
    const { name, level } = this.user;
    const purpose = JSON.stringify([
      'stream-authz page cursor',
      VERSION,
      name,
      level === 'anonymous',
    ]);
    return createHmac('sha256', this.secret).update(purpose).digest();
  }
}
