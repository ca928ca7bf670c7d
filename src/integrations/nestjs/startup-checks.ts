// Keeps an application from starting if a handler is open by mistake, or a rule would not be asked.
import { Sse, UseGuards, UseInterceptors, type Type } from '@nestjs/common';
import { ConfigurationError, rulesOf } from '../../index.js';
import { isRecord, throwConfigError } from '../../internals.js';
import type { Application } from './application.js';
import { GUARDS, guardsWrittenFor, isAuthorized, isPublic, ruleGuardsOn } from './authorize.js';
import { FIELD_MIDDLEWARE } from './fields.js';
import {
  functionOf,
  handlesConnections,
  INTERCEPTORS,
  scanMethods,
  methodOf,
  type Handler,
} from './handlers.js';
import { USE_PRE_AUTHORIZE } from './misplaced.js';

const USE_KNOWN_NEST = 'Use Nest 11 or 12.';

/**
 * Nest has no public way to list handlers or add a guard to one, so this module uses its metadata
 * keys. This applies Nest's decorators to a sample, and throws if they do not write those keys.
 */
export function refuseOtherNest(): void {
  const sample = { value: () => undefined };
  for (const decorate of [Sse(), UseGuards(), UseInterceptors()]) decorate({}, 'sample', sample);
  const key = ['path', '__sse__', GUARDS, INTERCEPTORS].find(
    (each) => !Reflect.hasMetadata(each, sample.value),
  );
  if (key === undefined) return;
  const problem = `a Nest without the metadata "${key}"`;
  throw new ConfigurationError('StreamAuthzModule', problem, USE_KNOWN_NEST);
}

/** Reads the option `assertSecured`, and gives the test of whether a class's handlers may be open. */
export function exemptionsOf(option: unknown): (type: Type) => boolean {
  if (typeof option === 'boolean') return () => !option;
  const except = isRecord(option) ? option.except : undefined;
  if (!Array.isArray(except) || !except.every((each) => typeof each === 'function'))
    throwConfigError(
      'assertSecured',
      option,
      'Leave it out to check all handlers, or give false or { except: [SomeController] }.',
    );
  return (type) => (except as unknown[]).includes(type);
}

function isOpen(handler: Handler): boolean {
  const rules = rulesOf(handler.type, handler.name);
  if (rules.public || rules.checks.length > 0) return false;
  return !isAuthorized(handler.type, functionOf(handler));
}

/** What may be wrong, each with its fix. */
const FIXES = {
  'unguarded handlers':
    "Give each handler @Authorize(rule) or @Public(). For another package's class, write assertSecured: { except: [ItsController] }.",
  '@Authorize where there is no handler': USE_PRE_AUTHORIZE,
  'overrides or wrappers that drop an @Authorize':
    'Repeat @Authorize on an override, write it above a decorator that wraps, and do not bind a handler.',
  '@Authorize that Nest has not found':
    'List the class in providers as it is, with no useClass or useFactory.',
  'field resolvers of an unknown Nest': USE_KNOWN_NEST,
};

type Fault = keyof typeof FIXES;

/**
 * Nest reads guards from the function that it calls, so an override, a wrapper or a bound copy does
 * not have those of the original.
 */
function faultOfAuthorize(
  type: Type,
  name: string,
  handlers: readonly Handler[],
  instances: readonly object[],
): Fault | undefined {
  const [method, guards] = [methodOf(type, name), guardsWrittenFor(type.prototype as object, name)];
  if (!method || guards.length === 0) return undefined;
  const keeps = (fn: object): boolean => guards.every((guard) => ruleGuardsOn(fn).includes(guard));
  if (!handlesConnections(type, method) && !handlers.some((handler) => handler.name === name)) {
    // An override with no route only takes its parent's handler away.
    return keeps(method) || handlers.length === 0
      ? '@Authorize where there is no handler'
      : undefined;
  }
  const called = [method, ...instances.map((each) => Reflect.get(each, name) as object)];
  return called.every(keeps) || isPublic(type, method)
    ? undefined
    : 'overrides or wrappers that drop an @Authorize';
}

/** Throws one error that lists every fault. */
export function refuseUnguarded(application: Application, isExempt: (type: Type) => boolean): void {
  const { controllers, providers, handlers, instances, knownGuards } = application;
  const faults = new Map<Fault, string[]>();
  const add = (fault: Fault | undefined, name: string): void => {
    if (fault) faults.set(fault, [...(faults.get(fault) ?? []), name]);
  };
  for (const handler of handlers) {
    const { type, name, kind } = handler;
    const [method, label] = [functionOf(handler), `${type.name}.${name}`];
    if (isOpen(handler) && !isExempt(type)) add('unguarded handlers', label);
    if (!ruleGuardsOn(type, method).every((guard) => knownGuards.has(guard)))
      add('@Authorize that Nest has not found', label);
    // `@ResolveField` writes this key even when it is given no middleware.
    if (kind === 'field' && !Reflect.hasMetadata(FIELD_MIDDLEWARE, method))
      add('field resolvers of an unknown Nest', label);
  }
  for (const type of new Set([...controllers, ...providers])) {
    const own = handlers.filter((handler) => handler.type === type);
    const made = instances.filter((each) => each.constructor === type);
    if (own.length === 0 && ruleGuardsOn(type).length > 0 && !controllers.includes(type))
      add('@Authorize where there is no handler', type.name);
    for (const name of scanMethods(type))
      add(faultOfAuthorize(type, name, own, made), `${type.name}.${name}`);
  }
  if (faults.size === 0) return;
  throw new ConfigurationError(
    'StreamAuthzModule',
    [...faults].map(([fault, names]) => `${fault}: ${names.join(', ')}`).join('; '),
    [...faults.keys()].map((fault) => FIXES[fault]).join(' '),
  );
}
