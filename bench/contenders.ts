import { createRequire } from 'node:module';
import DataLoader from 'dataloader';
import { from as ixFrom } from 'ix/asynciterable';
import { buffer, concatMap as ixConcatMap } from 'ix/asynciterable/operators';
import { pMapIterable, pMapSkip } from 'p-map';
import * as wrappedRxjs from 'rxjs';
import type { OperatorFunction } from 'rxjs';
import type { Rule } from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rx from 'stream-authz/rxjs';
import { secondRxjs } from '../tests/support/second-rxjs.js';
import type { Contender } from './race.js';
import { BATCH, generate, IN_FLIGHT, type Backend, type Doc } from './workload.js';

/** The alternatives run on a copy of RxJS that the package has not wrapped, so they do not pay for that. */
export const plainRxjs = secondRxjs();
const { bufferCount, bufferTime, concatMap, filter, mergeAll, mergeMap } = plainRxjs;

const pushed =
  (operator: OperatorFunction<Doc, Doc>, sourceOf = plainRxjs.from): Contender =>
  (docs, take) =>
    sourceOf(docs).pipe(operator).forEach(take);

const pulled =
  (operator: (source: AsyncIterable<Doc>) => AsyncIterable<Doc>): Contender =>
  async (docs, take) => {
    for await (const doc of operator(generate(docs))) take(doc);
  };

const keep = (backend: Backend) => async (batch: Doc[]) => {
  const answers = await backend(batch);
  return batch.filter((_, index) => answers[index]);
};

export const ourObservable = (rule: Rule<Doc>): Contender =>
  pushed(rx.postFilter(rule), wrappedRxjs.from);
export const ourIterable = (rule: Rule<Doc>): Contender => pulled(ix.postFilter(rule));

export const bareFilter = (test: (doc: Doc) => boolean): Contender => pushed(filter(test));

/** A bare `filter`, on the copy of RxJS that the package has wrapped. */
export const wrappedFilter = (test: (doc: Doc) => boolean): Contender =>
  pushed(wrappedRxjs.filter(test), wrappedRxjs.from);

export const bufferTimeConcatMap = (backend: Backend): Contender =>
  pushed((source) =>
    source.pipe(
      bufferTime(5, null, BATCH),
      filter((batch) => batch.length > 0),
      concatMap(keep(backend)),
      mergeAll(),
    ),
  );

export const bufferCountMergeMap = (backend: Backend, size = BATCH): Contender =>
  pushed((source) =>
    source.pipe(bufferCount(size), mergeMap(keep(backend), IN_FLIGHT), mergeAll()),
  );

export const oneCallEach =
  (ask: (doc: Doc) => Promise<boolean>): Contender =>
  async (docs, take) => {
    for (const doc of docs) if (await ask(doc)) take(doc);
  };

/** The batching generator that people write, with `inFlight` batches at a time. */
export const handWritten = (backend: Backend, inFlight = 1): Contender =>
  pulled(async function* (source) {
    const [ask, calls] = [keep(backend), [] as Promise<Doc[]>[]];
    let batch: Doc[] = [];
    for await (const doc of source) {
      if (batch.push(doc) < BATCH) continue;
      calls.push(ask(batch));
      batch = [];
      if (calls.length === inFlight) for (const kept of (await calls.shift()) ?? []) yield kept;
    }
    if (batch.length > 0) calls.push(ask(batch));
    for (const call of calls) for (const kept of await call) yield kept;
  });

export const ixBufferConcatMap = (backend: Backend): Contender =>
  pulled((source) =>
    ixFrom(source).pipe(
      buffer(BATCH),
      ixConcatMap(async (batch) => ixFrom(await keep(backend)(batch))),
    ),
  );

export const dataLoaderPMap = (backend: Backend): Contender =>
  pulled((source) => {
    const loader = new DataLoader(backend, { maxBatchSize: BATCH, cache: false });
    const check = async (doc: Doc) => ((await loader.load(doc)) ? doc : pMapSkip);
    return pMapIterable(source, check, { concurrency: BATCH * IN_FLIGHT });
  });

interface Spel {
  SpelExpressionEvaluator: { compile(text: string): { eval(root: object): unknown } };
}

/** The expression is compiled once, as ours is. */
export function spel2js(text: string, root: object): Contender {
  const compiled = (
    createRequire(import.meta.url)('spel2js') as Spel
  ).SpelExpressionEvaluator.compile(text);
  const context: { filterObject?: Doc } = { ...root };
  return bareFilter((doc) => {
    context.filterObject = doc;
    return compiled.eval(context) === true;
  });
}
