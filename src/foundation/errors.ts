/** Why access was denied: a text, or an object of your own. It may be shown to the user. */
export type DenialReason = string | Readonly<Record<string, unknown>>;

/** Why no decision was reached. */
export type FailureCode =
  'RULE_FAILED' | 'TIMEOUT' | 'MALFORMED_ANSWER' | 'BACKLOG_FULL' | 'RECHECK_FAILED';

const FAILURE_STATUS: Record<FailureCode, number> = {
  RULE_FAILED: 500,
  MALFORMED_ANSWER: 500,
  BACKLOG_FULL: 503,
  RECHECK_FAILED: 503,
  TIMEOUT: 504,
};

/** The message for a page cursor that does not open, which a client is told too. */
export const INVALID_CURSOR = 'The page cursor is not valid. Start again from the first page.';

/** A rule denied access, or the authentication expired or was revoked. */
export class AccessDeniedError extends Error {
  /** 401 if the user is anonymous, expired or revoked; otherwise 403. */
  readonly status: 401 | 403;
  /** The same as `status`, for frameworks that read this name. */
  readonly statusCode: 401 | 403;
  /** The message is safe to send to a client. */
  readonly expose: boolean = true;
  /** What `deny` or `revoke` was given; else `'expired'` or `'revoked'` where that is the cause. */
  readonly reason: DenialReason | undefined;
  /** The description of the rule that guards the stream or call. */
  readonly rule: string | undefined;
  /** The factors that are missing or too old, where proving them could change the answer. */
  readonly factors: readonly string[] | undefined;
  /** The OAuth scopes that a token needs, where the lack of one has caused the denial. */
  readonly scopes: readonly string[] | undefined;
  /** Whether the authentication has expired or been revoked. */
  readonly lapsed: boolean;

  constructor(
    denial: {
      status?: 401 | 403;
      reason?: DenialReason;
      rule?: string;
      factors?: readonly string[];
      scopes?: readonly string[];
      lapsed?: boolean;
    } = {},
  ) {
    super(denial.status === 401 ? 'Access denied: sign in and try again' : 'Access denied');
    this.status = this.statusCode = denial.status ?? 403;
    this.reason = denial.reason;
    this.rule = denial.rule;
    this.factors = denial.factors;
    this.scopes = denial.scopes;
    this.lapsed = denial.lapsed ?? false;
  }
}

/** No decision was reached, so the element or call was withheld. */
export class AuthorizationFailedError extends Error {
  /** What went wrong. */
  readonly code: FailureCode;
  /** A 5xx HTTP status. */
  readonly status: number;
  /** The same as `status`, for frameworks that read this name. */
  readonly statusCode: number;
  /** The message names your rules: keep it from clients. */
  readonly expose: boolean = false;

  constructor(code: FailureCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
    this.status = this.statusCode = FAILURE_STATUS[code];
  }
}

/** The library was used in a way that it cannot enforce. */
export class ConfigurationError extends Error {
  /** The option or argument at fault. */
  readonly option: string;
  /** What it got, described without any private value. */
  readonly received: string;
  /** How to put it right. */
  readonly fix: string;

  constructor(option: string, received: string, fix: string) {
    super(`${option}: got ${received}. ${fix}`);
    this.option = option;
    this.received = received;
    this.fix = fix;
  }
}

// A program can load the ESM and the CommonJS build at once, so instanceof goes by a shared mark.
function brand(type: { prototype: Error }, name: string): void {
  const mark = Symbol.for(`stream-authz.${name}`);
  Object.defineProperties(type.prototype, {
    name: { value: name, writable: true, configurable: true },
    [mark]: { value: true },
  });
  // A minifier renames the class.
  Object.defineProperty(type, 'name', { value: name });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, candidate: unknown): boolean {
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, candidate);
      return typeof candidate === 'object' && candidate !== null && mark in candidate;
    },
  });
}

brand(AccessDeniedError, 'AccessDeniedError');
brand(AuthorizationFailedError, 'AuthorizationFailedError');
brand(ConfigurationError, 'ConfigurationError');
