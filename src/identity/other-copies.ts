// Safety net. Refuses a subscriber that comes from a second copy of RxJS, whose Subjects, shares and
// schedulers are out of our reach. It follows RxJS's private `destination` links, so it misses a copy
// that lies beyond a Subject or a callback. The sound form is one copy of RxJS in the process.
import type { Subscriber } from 'rxjs';
import { ConfigurationError } from '../foundation/errors.js';
import { WRAPPED } from './subscriptions.js';

/** Throws if this subscriber, or one that it passes values to, is from another copy of RxJS. */
export function refuseOtherCopies(subscriber: Subscriber<unknown>): void {
  let link: object | undefined = subscriber;
  for (; link && 'add' in link; link = Reflect.get(link, 'destination') as object | undefined) {
    if (WRAPPED in link) continue;
    throw new ConfigurationError(
      'A guarded Observable',
      'a subscriber from a second copy of RxJS, where a subscription can run as another user',
      'Keep one copy: run "npm dedupe", or list them with "npm ls rxjs". Give another ' +
        "library's Observable to your own copy's from() before you pipe it.",
    );
  }
}
