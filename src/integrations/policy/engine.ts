import { bulk, sharedBulk, type Answer, type BuiltRule, type BulkRequest } from '../../index.js';
import { isError } from '../../internals.js';
import { checkOptions, withRuleName, type MultiUserOptions } from './options.js';
import { Questions, type Question, type EngineSyntax } from './question.js';
import { splitIntoRequests, type RequestLimits } from './requests.js';

/** An engine's reply to one question. Undefined means that it gave no answer. */
export type Reply = Answer | Error | undefined;

/** What differs from one engine to the next. */
export interface Engine extends EngineSyntax, RequestLimits {
  readonly maxSize: number;
  /** The options that it takes beyond `EngineOptions`. */
  readonly options: readonly string[];
  /** Throws if the question would make the engine fail the whole request, or lose data. */
  check?(question: Question): void;
  /**
   * Sends one request, and returns the replies in the order of the questions. The list is never
   * empty.
   */
  ask(questions: Question[], signal: AbortSignal): Promise<Reply[]>;
}

function errorOf(cause: unknown, message: string): Error {
  return isError(cause) ? cause : new Error(message, { cause });
}

/**
 * Sends a batch in as many requests as it needs, one at a time, so that `concurrency` still limits
 * the requests in flight.
 */
async function askAll(
  engine: Engine,
  questions: Question[],
  signal: AbortSignal,
): Promise<Reply[]> {
  const replies = new Array<Reply>(questions.length);
  const requests = splitIntoRequests(questions, engine);
  let failures = 0;
  for (const positions of requests) {
    signal.throwIfAborted();
    try {
      const part = await engine.ask(
        positions.map((position) => questions[position] as Question),
        signal,
      );
      if (part.length !== positions.length) {
        throw new Error(
          `${engine.name} gave ${part.length} answers to ${positions.length} questions.`,
        );
      }
      positions.forEach((position, index) => (replies[position] = part[index]));
    } catch (cause) {
      // If every request has failed, so has the call as a whole, which `retry` makes again.
      if (++failures === requests.length) throw cause;
      for (const position of positions) replies[position] = errorOf(cause, 'A request failed.');
    }
  }
  return replies;
}

/**
 * Builds an engine's rule. An element whose question is invalid fails without being sent, and the
 * rest of its batch is still asked.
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
    requests: readonly BulkRequest<T>[],
    signal: AbortSignal,
  ): Promise<(Answer | Error)[]> => {
    const questions = new Questions(engine, options);
    const items = requests.map(({ subject, authentication }): Question | Error => {
      try {
        const question = questions.about(subject, authentication);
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
  if (options.shared === true) {
    return sharedBulk<T>(
      withRuleName(name, options, (requests, { signal }) => answer(requests, signal)),
      batches,
    );
  }
  return bulk<T>(
    withRuleName(name, options, (elements, { authentication, signal }) =>
      answer(
        elements.map((subject) => ({ subject, authentication })),
        signal,
      ),
    ),
    batches,
  );
}
