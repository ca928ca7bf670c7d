// A spec that is only its marble lines: one source, one guard and one scripted backend.
//
// Unless its script says otherwise, the backend answers after two frames. It denies `d`, throws
// on `t`, and grants everything else.
import { Subject, type Observable } from 'rxjs';
import { scriptedAuthorizer, type ScriptedAuthorizer } from 'stream-authz/testing';
import { batchesOf, failure, spec, type Helpers, type Spec } from './both-kinds.js';

/** What a guard is built from, besides its source. */
export interface Parts extends Helpers {
  readonly backend: ScriptedAuthorizer<unknown>;
  /** Emits the line `signal`. */
  readonly recheck: Observable<string>;
  /** Draws the line `unsent`. */
  readonly onDiscard: (element: unknown) => void;
}

/** What the diagrams of a file have in common. A diagram can replace any of it. */
export interface Setup<T> {
  /** Makes the stream under test. */
  readonly guard: (source: Observable<T>, parts: Parts) => Parameters<Helpers['expectStream']>[0];
  readonly script?: Partial<Parameters<typeof scriptedAuthorizer<unknown>>[0]>;
  /** What the letters of the source stand for. Any other letter is itself. */
  readonly inputs?: Readonly<Record<string, T>>;
  /** What the letters of the output stand for, where that is not their input. */
  readonly outputs?: Readonly<Record<string, unknown>>;
  /** The calls of several elements: `{ x: 'ab' }` makes `x` the call about `a` and `b`. */
  readonly batches?: Record<string, string>;
  /** How it is run. The default is `spec`, for both kinds of stream. */
  readonly on?: Spec;
}

/** The marble lines. Their names have six letters, so that the lines align. */
export interface Lines {
  /** A cold source, whose frames count from the subscription to it. */
  readonly source: string;
  /** The values of `recheck`. */
  readonly signal?: string;
  /** When the consumer subscribes and leaves. */
  readonly cancel?: string;
  /** When the source is subscribed to. `[]` is never. */
  readonly window: string | readonly string[];
  /** The backend's calls. A letter is a call about that element, and `?` one about the stream. */
  readonly called?: string;
  /** The calls that are aborted. */
  readonly aborts?: string;
  readonly output: string;
  /** What `onDiscard` gets. */
  readonly unsent?: string;
  /** The output's `#`, if it is not the source's. */
  readonly error?: unknown;
}

const sourceError = new Error('the source broke');
const ruleError = new Error('the rule broke');

/** The error of a stream whose backend has thrown. */
export const ruleFailed = { ...failure('RULE_FAILED'), cause: ruleError };

/** A rule that throws. */
export function broken(): never {
  throw ruleError;
}

const allow = (element: unknown): boolean => (element === 't' ? broken() : element !== 'd');

const ALPHABET = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ'.split('');
const LETTERS = Object.fromEntries(ALPHABET.map((letter) => [letter, letter]));

/** Returns the function that declares a diagram with this set-up. */
export function diagramsOf<T = string>(setup: Setup<T>) {
  return (title: string, lines: Lines & Partial<Setup<T>>): void => {
    const diagram = { on: spec, ...setup, ...lines };
    diagram.on(title, (helpers) => {
      const { cold, signals, expectStream, expectSubscriptions } = helpers;
      const inputs = { ...LETTERS, ...diagram.inputs } as Record<string, T>;
      const outputs = { ...inputs, ...diagram.outputs };
      const calls = { ...batchesOf({ ...LETTERS, ...diagram.batches }), '?': [undefined] };

      const source = cold(diagram.source, inputs, sourceError);
      const backend = scriptedAuthorizer({ allow, latencyMs: 2, ...setup.script, ...lines.script });
      const recheck = signals(diagram.signal ?? '');
      const discarded = new Subject();
      const onDiscard = discarded.next.bind(discarded);
      const guarded = diagram.guard(source, { ...helpers, backend, recheck, onDiscard });

      const { cancel, window, called, aborts, output, unsent, error = sourceError } = diagram;
      if (unsent !== undefined) expectStream(discarded).toBe(unsent, inputs);
      expectStream(guarded, cancel).toBe(output, outputs, error);
      expectSubscriptions(source.subscriptions).toBe(window);
      if (called !== undefined) expectStream(backend.batches).toBe(called, calls);
      if (aborts !== undefined) expectStream(backend.aborts).toBe(aborts, calls);
    });
  };
}
