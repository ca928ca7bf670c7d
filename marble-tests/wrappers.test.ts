// What wraps a rule or a source, and changes no answer, must change no frame either.
import type { Observable } from 'rxjs';
import { allOf, anyOf, denyAll, named, not, permitAll, secureObject, shadow } from 'stream-authz';
import type { Rule } from 'stream-authz';
import { narrowed } from 'stream-authz/query';
import { describe } from 'vitest';
import { diagramsOf, ruleFailed, type Setup } from './diagram.js';

type Guard = Setup<string>['guard'];

const filterBy =
  (wrap: (rule: Rule<string>) => Rule<string>): Guard =>
  (source, { postFilter, backend }) =>
    source.pipe(postFilter(wrap(backend.each)));

const guards: Record<string, Guard> = {
  allOf: filterBy((rule) => allOf(permitAll, rule, permitAll)),
  anyOf: filterBy((rule) => anyOf(denyAll, rule, denyAll)),
  'not, twice': filterBy((rule) => not(not(rule))),
  named: filterBy((rule) => named('canRead', rule)),
  narrowed: filterBy((rule) => narrowed(rule, () => ({}))),
  'shadow, with a candidate that disagrees': filterBy((rule) => shadow(rule, denyAll, () => null)),
  secureObject(source, { backend }) {
    // Under `pullSpec` the source is an async iterable.
    const returns = Symbol.asyncIterator in source ? 'asyncIterable' : 'observable';
    const client = { follow: (): Observable<string> => source };
    const rules = { postFilter: backend.each, returns: returns as 'observable' };
    return secureObject(client, { follow: rules }).follow();
  },
};

describe.each(Object.entries(guards))('%s', (_name, guard) => {
  const diagram = diagramsOf({ guard });

  diagram('it delivers each grant when it comes, and drops each denial', {
    source: '-a-d-b---|',
    window: '^--------!',
    called: '-a-d-b',
    output: '---a---b-|',
  });

  diagram('an empty source completes, and nothing is asked', {
    source: '---|',
    window: '^--!',
    called: '',
    output: '---|',
  });

  diagram('a source that never ends stays open', {
    source: '-',
    window: '^',
    output: '-',
  });

  diagram("a source's error comes after the grants ahead of it", {
    source: '-da#',
    window: '^--!',
    output: '----(a#)',
  });

  diagram('a rule that throws ends the stream', {
    source: '-a--t-b|',
    window: '^---!',
    output: '---a#',
    error: ruleFailed,
  });

  diagram('unsubscribing frees the source, and aborts the question', {
    source: '-a-b--c|',
    cancel: '^---!',
    window: '^---!',
    aborts: '----b',
    output: '---a',
  });
});
