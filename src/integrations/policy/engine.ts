import type { Answer, BuiltRule } from '../../index.js';
import {
  advisedWait,
  adviseRetry,
  batchSettings,
  isError,
  keyedRule,
  readByPosition,
} from '../../internals.js';
import { NEVER } from './failures.js';
import { checkOptions, withRuleName, type MultiUserOptions } from './options.js';
import { QuestionBuilder, type Asked, type Question, type EngineSyntax } from './question.js';
import { splitIntoRequests, type RequestLimits } from './requests.js';

/** An engine's reply to one question. Undefined means that it gave no answer. */
export type Reply = Answer | Error | undefined;

/** How requests are made to an engine. */
interface Transport extends RequestLimits {
  readonly name: string;
  /** How many of one batch's requests are in flight at once. Default 1. */
  readonly requestsAtOnce?: number;
  /**
   * Sends one request, and returns the replies in the order of the questions.
   * The list is never empty.
   */
  ask(questions: Question[], signal: AbortSignal): Promise<Reply[]>;
  /** The least wait before `retry` repeats a request that failed with this error. Default 0. */
  waitAfter?(error: unknown): number;
}

/** What differs from one engine to the next. */
export interface Engine extends EngineSyntax, Transport {
  readonly maxSize: number;
  /** The options that it takes beyond `EngineOptions`. */
  readonly options: readonly string[];
  /** Throws if the question would make the engine fail the whole request, or lose data. */
  check?(question: Question): void;
}

function errorOf(cause: unknown, message: string): Error {
  return isError(cause) ? cause : new Error(message, { cause });
}

/** Sends a batch in as many requests as it needs. It throws if every one of them has failed. */
export async function askAll(
  engine: Transport,
  questions: Question[],
  signal: AbortSignal,
): Promise<Reply[]> {
  const replies = new Array<Reply>(questions.length);
  const requests = splitIntoRequests(questions, engine);
  const failures: Error[] = [];
  // After a `Retry-After` nothing more is sent: the remaining requests fail with the same error.
  let throttled: Error | undefined;
  const send = async (positions: number[]): Promise<void> => {
    try {
      if (throttled) throw throttled;
      const asked = positions.map((position) => questions[position] as Question);
      const part = await engine.ask(asked, signal);
      if (part.length !== asked.length) {
        const message = `${engine.name} gave ${part.length} answers to ${asked.length} questions.`;
        throw adviseRetry(new Error(message), NEVER);
      }
      positions.forEach((position, index) => (replies[position] = part[index]));
    } catch (cause) {
      const waitMs = advisedWait(cause) ?? engine.waitAfter?.(cause) ?? 0;
      const error = adviseRetry(errorOf(cause, 'A request failed.'), waitMs);
      if (waitMs > 0 && waitMs !== NEVER) throttled = error;
      failures.push(error);
      for (const position of positions) replies[position] = error;
    }
  };
  const unsent = requests.values();
  const sendInTurn = async (): Promise<void> => {
    for (const positions of unsent) {
      signal.throwIfAborted();
      await send(positions);
    }
  };
  await Promise.all(Array.from({ length: engine.requestsAtOnce ?? 1 }, sendInTurn));
  // Failures that `retry` treats differently must stay apart, each with its own questions.
  const [first] = failures;
  const alike = failures.filter((error) => advisedWait(error) === advisedWait(first));
  if (first && alike.length === requests.length) throw first;
  return replies;
}

/**
 * Builds an engine's rule. An element whose question is invalid fails without being sent, and the
 * rest of its batch is still asked. Equal questions take one place in a batch.
 */
export function engineRule<T>(engine: Engine, options: MultiUserOptions<T>): BuiltRule<T> {
  const { name } = engine;
  checkOptions(name, options, [
    'user',
    'maxSize',
    'maxWaitMs',
    'concurrency',
    'coalesce',
    'retry',
    ...engine.options,
  ]);
  const { maxSize = engine.maxSize, maxWaitMs, concurrency, coalesce, retry } = options;

  const answer = async (
    batch: readonly Asked[],
    signal: AbortSignal,
  ): Promise<(Answer | Error)[]> => {
    const builder = new QuestionBuilder(engine, options);
    const items = batch.map((asked): Question | Error => {
      try {
        const question = builder.withUser(asked);
        engine.check?.(question);
        return question;
      } catch (cause) {
        return errorOf(cause, 'Describing an element threw.');
      }
    });
    const sendable = items.filter((item): item is Question => !isError(item));
    const replies = await askAll(engine, sendable, signal);
    let next = 0;
    return items.map((item) =>
      isError(item) ? item : (replies[next++] ?? new Error(`${name} left this item unanswered.`)),
    );
  };

  const batches = { maxSize, maxWaitMs, concurrency, coalesce, retry };
  const kind = options.shared === true ? 'sharedBulk' : 'bulk';
  const settings = batchSettings(kind, withRuleName(name, options, answer), batches);
  const builder = new QuestionBuilder(engine, options);
  return keyedRule((element, { authentication }) => builder.about(element as T, authentication), {
    ...settings,
    mixes: kind === 'sharedBulk' ? 'everyone' : settings.mixes,
    // An engine reads no target, so questions with different targets may share a batch.
    targetOf: () => undefined,
    keyOf: (asked) => (asked as Asked).key,
    send: (batch, { signal }) => answer(batch as readonly Asked[], signal),
    read: (reply, batch) => readByPosition(reply, batch.length, settings.description),
  });
}
