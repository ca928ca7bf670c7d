import { ConfigurationError } from '../../foundation/errors.js';
import { kindOfType, kindUnknown, type ReturnKind } from '../return-kind.js';
import { returnTypeOf } from '../metadata.js';
import type { Declaration } from '../plan.js';
import { returnKindOf, wrappingOf, type Method } from '../wrap.js';
import {
  applyRulesToAll,
  applyRulesToFields,
  beforeConstruction,
  checkFieldsLater,
  hookConstruction,
  protect,
  protectAt,
} from './apply-rules.js';
import { requirementsOf } from './inheritance.js';
import { membersOf, type Class, type Member } from './members.js';
import {
  noteRefused,
  refuseUndecorated,
  refuseWrapperAbove,
  requireClassDecorator,
} from './refusals.js';
import {
  labelOf,
  noteClass,
  noteMetadata,
  writeOnClass,
  writeOnMethod,
  writeOnStandardMethod,
  writtenOnClass,
  type Written,
} from './written.js';

/** What one decorator says: a rule or, with none, `@Public` or `@Guarded`. */
export interface Statement {
  readonly name: string;
  readonly declaration?: Declaration;
  /**
   * What a method that is not async is assumed to return. It depends on the entry that the
   * decorator was imported from.
   */
  readonly plainKind?: ReturnKind;
}

function misplaced({ name }: Statement, target: string): ConfigurationError {
  const fix =
    name === 'Guarded'
      ? 'Write it on the class.'
      : 'Write it on a method or on the class. For a function in a field, use secure().';
  return new ConfigurationError(`@${name}`, target, fix);
}

function add({ name, declaration }: Statement, to: Written, label: string): void {
  if (name === 'Guarded') return;
  if (declaration ? to.public : to.declarations.length > 0) {
    throw new ConfigurationError(label, 'both @Public and a rule', 'Remove one of them.');
  }
  // Decorators apply from the bottom up; rules are asked from the top down.
  if (declaration) to.declarations.unshift(declaration);
  else to.public = true;
}

function addToMethod(
  statement: Statement,
  fn: Method,
  to: Written,
  key: PropertyKey,
  label: string,
): void {
  if (statement.name === 'Guarded') throw misplaced(statement, 'a method');
  refuseWrapperAbove(fn, to.declarations, label);
  add(statement, to, label);
  to.kind ??= returnKindOf(fn) ?? statement.plainKind;
  // A function of another name is another decorator's, which the program cannot mark async. It is
  // checked at the call.
  if (statement.declaration && !to.kind && fn.name === key) throw kindUnknown(label);
}

function decorateClass(statement: Statement, type: Class, context?: ClassDecoratorContext): Class {
  const prototype = type.prototype as object;
  const isFirst = !writtenOnClass(prototype);
  noteClass(type, context?.metadata);
  add(statement, writeOnClass(prototype), type.name);
  const { declaration, plainKind } = statement;
  const mustKnowKind = declaration && declaration.name !== 'preAuthorize' && !plainKind;

  for (const holder of [prototype, type]) {
    for (const [key, { value }] of mustKnowKind ? membersOf(holder) : []) {
      if (!value) continue;
      const { declarations, kind = returnKindOf(value) } = requirementsOf(holder, key);
      if (!kind && declarations.some((rule) => rule === declaration)) {
        throw kindUnknown(labelOf(holder, key));
      }
    }
    applyRulesToAll(holder);
  }
  // Static fields are defined after a standard decorator has run, and before a legacy one. Such a
  // field may hold an instance, as a singleton's does.
  context?.addInitializer(() => {
    applyRulesToAll(type);
  });
  for (const { value } of Object.values(Object.getOwnPropertyDescriptors(type))) {
    if (value instanceof type) applyRulesToFields(value as object);
  }
  return isFirst ? hookConstruction(type, context !== undefined) : type;
}

function decorateLegacyMember(
  statement: Statement,
  holder: object,
  key: PropertyKey,
  descriptor: Member | number | undefined,
): Member | undefined {
  if (typeof descriptor === 'number') throw misplaced(statement, 'a parameter');
  const [fn, label] = [descriptor?.value, labelOf(holder, key)];
  if (typeof fn !== 'function') {
    if (statement.name !== 'Public')
      throw misplaced(statement, descriptor ? 'an accessor' : 'a field');
    add(statement, writeOnMethod(holder, key), label);
    return undefined;
  }
  const written = writeOnMethod(holder, key);
  // Until all of its decorators have run, the holder still has the method as it was written.
  const bare = Object(Object.getOwnPropertyDescriptor(holder, key)?.value) as object;
  written.kind ??= returnKindOf(fn) ?? kindOfType(returnTypeOf(holder, key)) ?? returnKindOf(bare);
  addToMethod(statement, fn, written, key, label);
  const value = protectAt(holder, key, fn);
  const wrapping = statement.declaration && wrappingOf(value);
  if (wrapping) {
    requireClassDecorator(holder);
    wrapping.verify = refuseUndecorated.bind(undefined, holder);
  }
  return { ...descriptor, value };
}

type MemberContext = ClassMemberDecoratorContext & { readonly metadata: object };

function decorateStandardMethod(
  statement: Statement,
  fn: Method,
  context: ClassMethodDecoratorContext<object>,
  written: Written,
): Method {
  const { name: key, metadata } = context;
  const label = String(key);
  addToMethod(statement, fn, written, key, label);
  // The class, and with it what is inherited, is not known until an initializer runs.
  context.addInitializer(function (this: object) {
    // Nothing can be put around a #private method once its class is defined.
    if (context.private && written.declarations.length > 0 && !wrappingOf(context.access.get(this)))
      throw new ConfigurationError(label, 'a decorator above its rule', 'Write the rule above it.');
    if (context.static) {
      applyRulesToAll(this);
      return;
    }
    const prototype = Object.getPrototypeOf(this) as object;
    const noteItsClass = (): void => {
      noteMetadata(prototype, metadata as object);
    };
    if (beforeConstruction(prototype, noteItsClass)) checkFieldsLater(this);
    // A decorator below this one may have bound the bare method to the instance.
    if (Object.hasOwn(this, key)) applyRulesToFields(this);
  });
  return protect(fn, { key, label, here: [written], above: [] }, written);
}

function decorateStandardMember(
  statement: Statement,
  value: unknown,
  context: MemberContext,
): Method | undefined {
  const { kind, name: key } = context;
  const written = writeOnStandardMethod(context.metadata, context.static, key);
  if (kind === 'method')
    return decorateStandardMethod(statement, value as Method, context, written);
  if (statement.name !== 'Public')
    throw misplaced(statement, kind === 'field' ? 'a field' : 'an accessor');
  const otherHalf = kind === 'getter' ? 'set' : kind === 'setter' ? 'get' : undefined;
  written.except = written.public ? undefined : otherHalf;
  add(statement, written, String(key));
  return undefined;
}

/** Makes a decorator for both standards, which it tells apart by their arguments. */
export function decoratorOf(statement: Statement): (...args: unknown[]) => unknown {
  return (target, second, descriptor) => {
    if (second === undefined && descriptor === undefined)
      return decorateClass(statement, target as Class);
    if (typeof second !== 'object') {
      try {
        return decorateLegacyMember(
          statement,
          target as object,
          second as PropertyKey,
          descriptor as Member,
        );
      } catch (error) {
        noteRefused(target as object);
        throw error;
      }
    }
    const context = second as DecoratorContext;
    if (!context.metadata) {
      const fix = 'Compile with TypeScript 5.2 or later, or another compiler that supplies it.';
      throw new ConfigurationError(`@${statement.name}`, 'no decorator metadata', fix);
    }
    return context.kind === 'class'
      ? decorateClass(statement, target as Class, context)
      : decorateStandardMember(statement, target, context as MemberContext);
  };
}
