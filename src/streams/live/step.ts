import { passOver, report } from '../../core/audit/report.js';
import type { Call } from '../../core/call.js';
import type { Evaluation } from '../../core/evaluation.js';
import { chain, type Outcome } from '../../rules/pending.js';
import type { Granted, Verdict } from '../../core/verdict.js';
import { notAwaited, throwConfigError } from '../../foundation/validate.js';
import type { ClientCopy } from './client-copy.js';
import type { EntityKey, LiveEvent, LiveSettings } from './settings.js';

/** What an input does to the client's copy, when its turn has come. */
export type Effect = () => LiveEvent<unknown> | undefined;

/** A change, or a row of a load. */
export interface Arrival {
  readonly entity: unknown;
  readonly key: EntityKey;
  /** The key as text, since one driver's `7` is another's `'7'`. */
  readonly id: string;
  readonly deleted: boolean;
  readonly loaded: boolean;
}

/** Reads an entity's key, and whether it is a deletion. Throws what those functions throw. */
export function arrivalOf(settings: LiveSettings, entity: unknown, loaded: boolean): Arrival {
  const key = settings.key(entity);
  const isKey = typeof key === 'string' || typeof key === 'bigint' || Number.isFinite(key);
  if (!isKey) {
    const fix = Array.isArray(entity)
      ? 'It was given an array: have the stream emit its entities one by one, as with mergeAll().'
      : 'Give each change and each loaded entity a string, a number or a bigint.';
    throwConfigError("liveView key's result", key, fix);
  }
  const deleted = settings.isDeleted?.(entity);
  notAwaited("liveView isDeleted's result", deleted, 'Answer at once: it is not awaited.');
  return { entity, key: key as EntityKey, id: String(key), deleted: Boolean(deleted), loaded };
}

/** Asks about an entity and then its fields. `act` makes the verdict that has the effect. */
export function judgeArrival(
  { entity, key, id, deleted, loaded }: Arrival,
  { check, fields }: LiveSettings,
  copy: ClientCopy,
  evaluation: Evaluation,
  act: (effect: Effect) => Verdict,
): Outcome {
  if (deleted) return act(() => copy.remove(id));
  const conclude = (verdict: Verdict, shown: () => unknown): Verdict =>
    act(() => {
      report(check, evaluation.call, verdict, entity);
      if (verdict.kind === 'failed') passOver(check, evaluation, verdict.error);
      if (verdict.kind !== 'granted') return copy.remove(id);
      requireRoom(evaluation.call);
      return copy.set(id, key, entity, shown(), loaded);
    });
  const requireRoom = (call: Call): void => {
    const failure = copy.overflow(id);
    if (!failure) return;
    report(check, call, failure, undefined);
    throw failure.error;
  };
  const decided = (verdict: Verdict): Outcome => {
    if (!fields || verdict.kind !== 'granted') return conclude(verdict, () => entity);
    const copied = (granted: Verdict): Verdict =>
      conclude(verdict, (granted as Granted).instead as () => unknown);
    return chain(fields.judge(entity, evaluation), copied, undefined, undefined);
  };
  return chain(check.rule.judge(entity, evaluation), decided, undefined, undefined);
}
