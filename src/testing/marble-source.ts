import { AsyncIterableX } from 'ix/asynciterable/asynciterablex';
import { dematerialize, mergeMap, Observable, Subject } from 'rxjs';
import type { ObservableNotification } from 'rxjs';
import { atEndOfTick, now, startTimer } from '../foundation/clock.js';
import { ObservableIterator } from '../streams/adapters/observable-iterator.js';
import type { Message, Window } from './assert-marbles.js';
import { elementsOf } from './together.js';

/** A source that records when it was read. */
export interface Recorded {
  readonly subscriptions: readonly Window[];
}

/**
 * Emits each message when its frame comes. Messages of the same frame are
 * emitted together, in order.
 */
function play(messages: readonly Message[]): Observable<ObservableNotification<unknown>> {
  const frames = new Set(messages.map(({ frame }) => frame).filter((frame) => frame >= 0));
  return new Observable((to) => {
    const emit = (frame: number) => (): void => {
      for (const message of messages) if (message.frame === frame) to.next(message.notification);
    };
    // The fake clock fires a timer of 0 ms a frame late, if another timer has set it.
    for (const frame of frames)
      to.add(frame === 0 ? atEndOfTick(emit(0)) : startTimer(frame, emit(frame)));
  });
}

/**
 * An Observable of the messages. Frames count from each subscription if it is cold, and from now if
 * it is hot.
 */
export function marbleObservable<T>(messages: Message[], hot: boolean): Observable<T> & Recorded {
  const shared = new Subject<ObservableNotification<unknown>>();
  const timeline = hot ? shared : play(messages);
  if (hot) play(messages).subscribe(shared);
  const subscriptions: Window[] = [];
  const observable = new Observable<T>((subscriber) => {
    const window = { subscribedFrame: now(), unsubscribedFrame: Infinity };
    subscriptions.push(window);
    subscriber.add(() => (window.unsubscribedFrame = now()));
    return (timeline.pipe(dematerialize(), mergeMap(elementsOf)) as Observable<T>).subscribe(
      subscriber,
    );
  });
  return Object.assign(observable, { subscriptions });
}

/**
 * A marble Observable as an async iterable. It buffers unread values, and `return` works even while
 * a read is waiting.
 */
export class MarbleIterable<T> extends AsyncIterableX<T> implements Recorded {
  readonly subscriptions: readonly Window[];

  constructor(private readonly source: Observable<T> & Recorded) {
    super();
    this.subscriptions = source.subscriptions;
  }

  [Symbol.asyncIterator](): AsyncIterator<T, undefined> {
    return new ObservableIterator(this.source, Infinity) as AsyncIterator<T, undefined>;
  }
}
