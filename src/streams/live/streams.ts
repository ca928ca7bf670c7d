import { Observable } from 'rxjs';
import { Inbox } from '../adapters/inbox.js';
import { alreadyRead } from '../adapters/recheck-source.js';
import type { FilterCheck } from '../checks.js';
import { GUARDS, VIEW, type Marked } from '../fan-out/interest.js';
import { warnOfFailedClose } from '../sources/clean-up.js';
import type { Source } from '../sources/source.js';
import type { LiveSettings } from './settings.js';
import { LiveStep, type Input } from './step.js';
import { LiveView } from './view.js';

/** About how much memory an input takes while it waits for its verdict. */
const INPUT_BYTES = 200;

/** The check that turns a view's inputs into its events. */
export function checkOfInputs(settings: LiveSettings): FilterCheck & Pick<LiveSettings, 'recheck'> {
  const { check, fields } = settings;
  const ofFields = fields?.shape.summary().bytesPerQuestion ?? 0;
  const bytesPerQuestion = INPUT_BYTES + Math.max(check.rule.bytesPerQuestion, ofFields);
  const rule = { ...check.rule, bytesPerQuestion };
  const contentOf = (input: unknown): unknown => (input as Input).update?.entity;
  // `recheck` is there for the adapter, which frees it if the view never starts.
  return { ...check, rule, contentOf, step: new LiveStep(settings), recheck: settings.recheck };
}

/** The inputs of a view on an Observable of changes. */
export function pushedInputs(
  settings: LiveSettings,
  changes: Observable<unknown>,
): Observable<Input> {
  return new Observable<Input>((subscriber: Marked) => {
    // With `lift`, the view's reader subscribes to `changes` itself, so a feed sees its marks.
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- RxJS 7 has no other way to do so
    const marking = changes.lift({
      call(reader: Marked, source: Observable<unknown>) {
        source.subscribe(Object.assign(reader, { [VIEW]: view, [GUARDS]: subscriber[GUARDS] }));
      },
    });
    const view = new LiveView(settings, marking, subscriber);
    subscriber.add(() => void view.close().catch(warnOfFailedClose));
    view.start();
  });
}

/** The inputs of a view on an async iterable of changes. */
export function pulledInputs(settings: LiveSettings, changes: Source): Source {
  return {
    oneShot: changes.oneShot,
    hasOneReader: changes.hasOneReader,
    get needsFreeing() {
      return changes.needsFreeing;
    },
    protect: changes.protect.bind(changes),
    free: changes.free.bind(changes),
    open(restart) {
      if (changes.readingStarted) throw alreadyRead('liveView source');
      const inbox = new Inbox();
      const view = new LiveView(settings, changes, inbox, restart);
      view.start();
      return {
        iterator: { next: () => inbox.read() },
        close: () => view.close(),
      };
    },
  };
}
