import {
  bulk,
  sharedBulk,
  type Authentication,
  type BuiltRule,
  type BulkRequest,
} from '../../index.js';
import { checkOptions, type MultiUserOptions } from './options.js';
import { partyOf, toJson, userOf, type Naming, type Question } from './question.js';

/** What differs from one engine to the next. */
export interface Engine extends Naming {
  readonly maxSize: number;
  /** The options that it takes beyond `EngineOptions`. */
  readonly options: readonly string[];
  /** Answers by position. It is never given an empty list. */
  ask(questions: Question[], signal: AbortSignal): Promise<(boolean | Error | undefined)[]>;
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

  const answer = async (
    requests: readonly BulkRequest<T>[],
    signal: AbortSignal,
  ): Promise<(boolean | Error)[]> => {
    const users = new Map<Authentication, Question['user']>();
    const items = requests.map(({ subject, authentication }): Question | Error => {
      try {
        const user = users.get(authentication) ?? userOf(engine, options, authentication);
        users.set(authentication, user);
        const context = options.context && toJson(options.context(subject, authentication));
        return { user, resource: partyOf(engine, 'resource', options.resource(subject)), context };
      } catch (cause) {
        return cause instanceof Error
          ? cause
          : new Error('Describing an element threw.', { cause });
      }
    });
    const questions = items.filter((item): item is Question => !(item instanceof Error));
    const answers = questions.length > 0 ? await engine.ask(questions, signal) : [];
    if (answers.length !== questions.length) {
      throw new Error(`${name} gave ${answers.length} answers to ${questions.length} questions.`);
    }
    let next = 0;
    return items.map((item) =>
      item instanceof Error
        ? item
        : (answers[next++] ?? new Error(`${name} left this item unanswered.`)),
    );
  };

  const named = <F extends object>(fn: F): F =>
    Object.defineProperty(fn, 'name', { value: `${name}('${options.action}')` });
  const batches = { maxSize, maxWaitMs, concurrency, coalesce };
  if (options.shared === true) {
    return sharedBulk<T>(
      named((requests, { signal }) => answer(requests, signal)),
      batches,
    );
  }
  return bulk<T>(
    named((elements, { authentication, signal }) =>
      answer(
        elements.map((subject) => ({ subject, authentication })),
        signal,
      ),
    ),
    batches,
  );
}
