import { bulk, sharedBulk, type Answer, type BuiltRule, type BulkRequest } from '../../index.js';
import { isError, warn } from '../../internals.js';
import type { Notice } from './json.js';
import { checkOptions, named, type MultiUserOptions } from './options.js';
import { Questions, type Question, type Vocabulary } from './question.js';
import { splitIntoRequests, type RequestLimits } from './requests.js';

/** What an engine says of one question. Undefined is no answer. */
export type Reply = Answer | Error | undefined;

/** What differs from one engine to the next. */
export interface Engine extends Vocabulary, RequestLimits {
  readonly maxSize: number;
  /** The options that it takes beyond `EngineOptions`. */
  readonly options: readonly string[];
  /** Throws on a question that would fail its whole request. */
  check?(question: Question, notice: Notice): void;
  /** Answers by position. It is never given an empty list. */
  ask(questions: Question[], signal: AbortSignal): Promise<Reply[]>;
}

const MOST_NOTICES = 20;

function errorOf(cause: unknown, message: string): Error {
  return isError(cause) ? cause : new Error(message, { cause });
}

/** Asks in as many requests as it takes: in turn, so that `concurrency` still bounds those in flight. */
async function askAll(
  engine: Engine,
  questions: Question[],
  signal: AbortSignal,
): Promise<Reply[]> {
  const replies = new Array<Reply>(questions.length);
  const requests = splitIntoRequests(questions, engine);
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
      if (requests.length === 1) throw cause;
      for (const position of positions) replies[position] = errorOf(cause, 'A request failed.');
    }
  }
  return replies;
}

/** Builds an engine's rule. An element that cannot be asked about fails alone, outside the call. */
export function engineRule<T>(engine: Engine, options: MultiUserOptions<T>): BuiltRule<T> {
  const { name } = engine;
  checkOptions(name, options, [
    'user',
    'maxSize',
    'maxWaitMs',
    'concurrency',
    'coalesce',
    ...engine.options,
  ]);
  const { maxSize = engine.maxSize, maxWaitMs, concurrency, coalesce } = options;

  const noticed = new Set<string>();
  const notice: Notice = (what, fix) => {
    if (noticed.has(what) || noticed.size >= MOST_NOTICES) return;
    noticed.add(what);
    warn(`${name} does not send ${what}, so no policy can see it. ${fix}`);
  };

  const answer = async (
    requests: readonly BulkRequest<T>[],
    signal: AbortSignal,
  ): Promise<(Answer | Error)[]> => {
    const questions = new Questions(engine, options, notice);
    const items = requests.map(({ subject, authentication }): Question | Error => {
      try {
        const question = questions.about(subject, authentication);
        engine.check?.(question, notice);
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

  const batches = { maxSize, maxWaitMs, concurrency, coalesce };
  if (options.shared === true) {
    return sharedBulk<T>(
      named(name, options, (requests, { signal }) => answer(requests, signal)),
      batches,
    );
  }
  return bulk<T>(
    named(name, options, (elements, { authentication, signal }) =>
      answer(
        elements.map((subject) => ({ subject, authentication })),
        signal,
      ),
    ),
    batches,
  );
}
