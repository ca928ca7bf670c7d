import { ConfigurationError } from '../../foundation/errors.js';
import { kindOfType, kindUnknown, type ReturnKind } from '../return-kind.js';
import { returnTypeOf } from '../metadata.js';
import type { Declaration } from '../plan.js';
import { kindOf, type Method } from '../wrap.js';
import { requirementsOf } from './inheritance.js';
import { methodsOf, type Class } from './members.js';
import { noteWrapper, withRulesOf, wrapperIn } from './replaced.js';
import {
  hookConstruction,
  protect,
  protectAt,
  applyRulesToAll,
  applyRulesToMethod,
  applyRulesOnce,
} from './apply-rules.js';
import {
  labelOf,
  noteClass,
  writeOnClass,
  writeOnMethod,
  writeOnStandardMethod,
  writtenOnClass,
  type Written,
} from './written.js';

/** What one decorator says: a rule or, with none, `@Public`. */
export interface Statement {
  readonly name: string;
  readonly declaration?: Declaration;
  /**
   * What a method that is not async is assumed to return. It depends on the entry that the
   * decorator was imported from.
   */
  readonly plainKind?: ReturnKind;
}

function misplaced({ name }: Statement, place: string): ConfigurationError {
  const fix =
    'It can only enforce on a method or a class. For a function in a field, use secure().';
  return new ConfigurationError(`@${name}`, place, fix);
}

function add({ declaration }: Statement, to: Written, label: string): void {
  if (declaration ? to.public : to.declarations.length > 0) {
    throw new ConfigurationError(label, 'both @Public and a rule', 'Remove one of them.');
  }
  // Decorators apply from the bottom up; rules are asked from the top down.
  if (declaration) to.declarations.unshift(declaration);
  else to.public = true;
}

function addToMethod(
  statement: Statement,
  to: Written,
  label: string,
  declaredKind: ReturnKind | undefined,
): void {
  add(statement, to, label);
  to.kind ??= declaredKind ?? statement.plainKind;
  if (statement.declaration && !to.kind) throw kindUnknown(label);
}

function decorateClass(statement: Statement, type: Class, metadata?: object): Class {
  const prototype = type.prototype as object;
  const isFirst = !writtenOnClass(prototype);
  noteClass(type, metadata);
  add(statement, writeOnClass(prototype), type.name);
  const { declaration, plainKind } = statement;
  const mustKnowKind = declaration && declaration.name !== 'preAuthorize' && !plainKind;

  for (const holder of [prototype, type]) {
    for (const [key, { value }] of mustKnowKind ? methodsOf(holder) : []) {
      const { declarations, kind = kindOf(value as Method) } = requirementsOf(holder, key);
      if (!kind && declarations.some((rule) => rule === declaration)) {
        throw kindUnknown(labelOf(holder, key));
      }
    }
    applyRulesToAll(holder);
  }
  return isFirst ? hookConstruction(type) : type;
}

function decorateLegacyMethod(
  statement: Statement,
  holder: object,
  key: PropertyKey,
  descriptor: unknown,
): PropertyDescriptor {
  if (typeof descriptor === 'number') throw misplaced(statement, 'a parameter');
  const fn = (descriptor as PropertyDescriptor | undefined)?.value as Method | undefined;
  if (typeof fn !== 'function') throw misplaced(statement, descriptor ? 'an accessor' : 'a field');
  const declaredKind = kindOf(fn) ?? kindOfType(returnTypeOf(holder, key));
  addToMethod(statement, writeOnMethod(holder, key), labelOf(holder, key), declaredKind);
  return { ...(descriptor as PropertyDescriptor), value: protectAt(holder, key, fn) };
}

function decorateStandardMethod(statement: Statement, fn: Method, context: MethodContext): Method {
  const { name: key, metadata } = context;
  const written = writeOnStandardMethod(metadata, context.static, key);
  addToMethod(statement, written, String(key), kindOf(fn));
  // The class, and with it what is inherited, is not known until an initializer runs.
  context.addInitializer(function (this: object) {
    if (!context.static) applyRulesOnce(Object.getPrototypeOf(this) as object, context);
    else {
      noteClass(this);
      applyRulesToMethod(this, key, methodsOf(this).get(key));
    }
  });
  const site = { key, label: String(key), here: [written] as const, above: [] };
  const wrapper = protect(withRulesOf(wrapperIn(written, key), fn, site.label), site, written);
  noteWrapper(written, key, wrapper);
  return wrapper;
}

type MethodContext = ClassMethodDecoratorContext<object> & { readonly metadata: object };

/**
 * Makes a decorator that tells the standard protocol from `experimentalDecorators` by its
 * arguments.
 */
export function decoratorOf(statement: Statement): (...args: unknown[]) => unknown {
  return (target, second, descriptor) => {
    if (second === undefined && descriptor === undefined)
      return decorateClass(statement, target as Class);
    if (typeof second !== 'object') {
      return decorateLegacyMethod(statement, target as object, second as PropertyKey, descriptor);
    }
    const context = second as DecoratorContext;
    if (context.kind !== 'class' && context.kind !== 'method') {
      throw misplaced(statement, context.kind === 'field' ? 'a field' : 'an accessor');
    }
    if (!context.metadata) {
      const fix = 'Compile with TypeScript 5.2 or later, or another compiler that supplies it.';
      throw new ConfigurationError(`@${statement.name}`, 'no decorator metadata', fix);
    }
    return context.kind === 'class'
      ? decorateClass(statement, target as Class, context.metadata)
      : decorateStandardMethod(statement, target as Method, context as MethodContext);
  };
}
