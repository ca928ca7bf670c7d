// Safety net. Nest has no public way to list handlers or add a guard to one, so this module uses
// Nest's metadata keys. This file catches a version of Nest whose keys differ. A changed key of
// `@nestjs/common` stops the application from starting, and a field resolver or a guarded class
// that is not recognized gets a warning. It misses a renamed key in a class that has other
// handlers. The sound form is a rule on the method itself, such as `@PreAuthorize`.
import { Sse, UseGuards, UseInterceptors, type Type } from '@nestjs/common';
import { ConfigurationError } from '../../index.js';
import { warn } from '../../internals.js';
import { GUARDS, ruleGuardsOn } from './authorize.js';
import { FIELD_MIDDLEWARE } from './fields.js';
import { handlersOf, INTERCEPTORS, methodOf } from './handlers.js';

const FIX = 'Use Nest 11 or 12, or put @PreAuthorize on each handler.';

/** Applies Nest's public decorators to a sample, and looks for what they should have written. */
function checkCommonKeys(): void {
  const sample = { value: () => undefined };
  for (const decorate of [Sse(), UseGuards(), UseInterceptors()]) decorate({}, 'sample', sample);
  for (const key of ['path', '__sse__', GUARDS, INTERCEPTORS]) {
    if (Reflect.hasMetadata(key, sample.value)) continue;
    const fix = 'Use Nest 11 or 12.';
    throw new ConfigurationError('StreamAuthzModule', `a Nest without the metadata "${key}"`, fix);
  }
}

/**
 * Throws or warns if Nest's metadata is not what this module relies on. Call it before changing any
 * metadata.
 */
export function checkMetadata(types: readonly Type[]): void {
  checkCommonKeys();
  for (const type of types.filter((each) => ruleGuardsOn(each).length > 0)) {
    if (handlersOf(type).length === 0)
      warn(`@Authorize on ${type.name} guards nothing: no handler was found there. ${FIX}`);
  }
  // `@ResolveField` writes this key even when it is given no middleware.
  const unknown = types
    .flatMap(handlersOf)
    .filter(({ kind }) => kind === 'field')
    .find(
      ({ type, name }) => !Reflect.hasMetadata(FIELD_MIDDLEWARE, methodOf(type, name) as object),
    );
  if (unknown)
    warn(
      `@Authorize may not run on field resolvers, such as ${unknown.type.name}.${unknown.name}. ${FIX}`,
    );
}
