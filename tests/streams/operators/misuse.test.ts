import { of } from 'rxjs';
import * as authz from 'stream-authz';
import * as ix from 'stream-authz/ix';
import * as rxjs from 'stream-authz/rxjs';
import { describe, expect, it } from 'vitest';
import { kinds, misuse } from '../../support/kinds.js';
import { alice } from '../../support/users.js';

const { allOf, anyOf, bulk, bulkByKey, createAuthentication, hasRole, permitAll, runWith, secure } =
  authz;
const fn = async () => [];

describe.each(kinds)('$name operators', (kind) => {
  it.each([
    ['postFilter', { timeoutMs: 0 }, /timeoutMs: got 0.*at least 1/],
    ['postFilter', { timeoutMs: Infinity }, /finite/],
    ['postFilter', { timeoutMs: '5' }, /got a string/],
    ['postFilter', { concurrency: 1.5 }, /concurrency: got 1.5.*whole/],
    ['postFilter', { maxPending: NaN }, /maxPending: got NaN/],
    ['postFilter', { onError: 'ignore' }, /got 'ignore'.*'fail', 'drop'/],
    ['postFilter', { maxSize: 5 }, /unknown option "maxSize"/],
    ['postFilter', { onDenied: fn }, /unknown option "onDenied"/],
    ['postFilter', { signal: {} }, /AbortSignal/],
    ['postFilter', null, /Pass an object/],
    ['postAuthorize', { onError: 'drop' }, /unknown option "onError"/],
    ['postAuthorize', { onDenied: 'mask' }, /Pass a function/],
    ['preAuthorize', { authentification: alice }, /unknown option/],
    ['preAuthorize', { authentication: { ...alice } }, /createAuthentication/],
    ['preAuthorize', { authentication: null }, /got null/],
    ['whileAuthorized', { recheck: [1] }, /Observable or an AsyncIterable/],
    ['whileAuthorized', { everyMs: 0 }, /everyMs/],
    ['whileAuthorized', { whenDenied: 'stop' }, /'pause'/],
    ['whileAuthorized', { whenDenied: 'drop', onDenied: fn }, /onChange/],
  ])('%s refuses %o', (operator, options, message) => {
    expect(() => kind[operator](permitAll, options)).toThrow(misuse(message));
  });

  it.each([undefined, true, {}, "hasRole('A')"])('refuses %o as a rule', (rule) => {
    expect(() => kind.postFilter(rule)).toThrow(misuse(/postFilter rule/));
  });
});

it.each([
  [() => allOf(), /empty list/],
  [() => anyOf(), /empty list/],
  [() => anyOf([permitAll]), /rule 1: got an array/],
  [() => authz.not(permitAll, permitAll), /anyOf/],
  [() => authz.hasAllRoles(), /empty list/],
  [() => hasRole(''), /empty string/],
  [() => hasRole('A', 'B'), /hasAny/],
  [() => bulk(undefined), /Pass a function/],
  [() => bulk(fn, { maxSize: 0 }), /maxSize/],
  [() => bulk(fn, { maxWaitMs: -1 }), /at least 0/],
  [() => bulkByKey('id', fn), /keyOf/],
  [() => createAuthentication({ name: ' ' }), /not blank/],
  [() => createAuthentication({ name: 'a', roles: 'ADMIN' }), /array of strings/],
  [() => createAuthentication({ name: 'a', role: ['ADMIN'] }), /unknown option "role"/],
  [() => createAuthentication({ name: 'a', level: 'root' }), /level/],
  [() => runWith(undefined, fn), /got undefined/],
  [() => rxjs.postFilter(permitAll)([1]), /stream-authz\/ix/],
  [() => ix.postFilter(permitAll)(of(1)), /stream-authz\/rxjs/],
  [() => secure(() => of(1), { preAuthorize: permitAll }), /stream-authz\/rxjs.*stream-authz\/ix/],
  [() => secure(fn, {}), /at least one/],
  [() => secure(fn, permitAll), /Name the check/],
  [() => secure(fn, { preAuthorise: permitAll }), /unknown option/],
  [() => secure(fn, { preAuthorize: undefined, postFilter: permitAll }), /preAuthorize rule/],
  [() => secure(fn, { postFilter: { rule: permitAll, authentication: alice } }), /unknown option/],
  [() => secure(async (_a, _b) => [], { preFilter: permitAll }), /2 arguments/],
  [() => secure(fn, { preFilter: { rule: permitAll, argument: -1 } }), /index/],
])('refuses %s', (attempt, message) => {
  expect(attempt).toThrow(misuse(message));
});

it('names the option, what it got and the fix, and never a token', () => {
  const expected = {
    option: 'runWith authentication',
    received: 'a string',
    fix: expect.stringContaining('createAuthentication'),
  };
  expect(() => runWith('eyJhbGci', fn)).toThrow(expect.objectContaining(expected));
  expect(() => runWith('eyJhbGci', fn)).not.toThrow(/eyJ/);
});

it('keeps instanceof exact for subclasses of the errors', () => {
  class Mine extends authz.AccessDeniedError {}
  expect(new Mine()).toBeInstanceOf(authz.AccessDeniedError);
  expect(new authz.AccessDeniedError()).not.toBeInstanceOf(Mine);
  expect(new authz.AccessDeniedError()).not.toBeInstanceOf(authz.ConfigurationError);
});
