import type { ThrowAt } from './errors.js';

/** One token. For an operator that is written as a word, `symbol` is its sign: `&&` for `and`. */
export interface Token {
  readonly kind: 'literal' | 'name' | 'variable' | 'bean' | 'symbol' | 'end';
  readonly text: string;
  readonly at: number;
  readonly symbol?: string;
  readonly value?: string | number;
}

const WORDS = new Map(
  Object.entries({
    and: '&&',
    or: '||',
    not: '!',
    eq: '==',
    ne: '!=',
    lt: '<',
    le: '<=',
    gt: '>',
    ge: '>=',
    div: '/',
    mod: '%',
    instanceof: 'instanceof',
  }),
);

const SPACE = /\s*/y;
const NAME = /[#@]?[\p{L}_$][\p{L}\p{M}\p{N}_$]*/uy;
const NUMBER = /0x[\da-f]+l?|\d+(?:l|(?:\.\d+)?(?:e[+-]?\d+)?[df]?)/iy;
const STRING = /'(?:[^']|'')*'(?!')|"(?:[^"]|"")*"(?!")/y;
const SYMBOL = /\?\.|\?:|\?\[|[=!]==?|[<>]=?|&&|\|\||\+\+|--|[-+*/%^!?:.,()[\]{}=]/y;

// Quotation marks that word processors and web pages put in place of straight ones.
const CURLY_QUOTE = /[\u2018-\u201F\u00AB\u00BB\u2032\u2033]/;

/** Throws at the first curly quote in `part`, which starts at offset `at` of the expression. */
export function checkForCurlyQuotes(part: string, at: number, throwAt: ThrowAt): void {
  const found = part.search(CURLY_QUOTE);
  if (found >= 0) throwAt(at + found, 'a curly quote', 'Retype it as a straight one: \' or ".');
}

function numberOf(text: string, at: number, throwAt: ThrowAt): number {
  const value = Number(text.replace(/^0x/i.test(text) ? /l$/i : /[ldf]$/i, ''));
  if (value <= Number.MAX_SAFE_INTEGER) return value;
  return throwAt(at, 'a number too large to hold exactly', 'Compare such values as strings.');
}

function tokenAt(text: string, at: number, throwAt: ThrowAt): Token {
  const match = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = at;
    return pattern.exec(text)?.[0];
  };
  const name = match(NAME);
  if (name !== undefined) {
    const kind = name.startsWith('#') ? 'variable' : name.startsWith('@') ? 'bean' : 'name';
    return { kind, text: name, at, symbol: WORDS.get(name.toLowerCase()) };
  }
  const number = match(NUMBER);
  if (number !== undefined)
    return { kind: 'literal', text: number, at, value: numberOf(number, at, throwAt) };
  const string = match(STRING);
  if (string !== undefined) {
    const quote = string.charAt(0);
    return {
      kind: 'literal',
      text: string,
      at,
      value: string.slice(1, -1).replaceAll(quote + quote, quote),
    };
  }
  const symbol = match(SYMBOL);
  if (symbol !== undefined) return { kind: 'symbol', text: symbol, at, symbol };

  const opensString = /['"]/.test(text.charAt(at));
  checkForCurlyQuotes(opensString ? text.slice(at) : text.charAt(at), at, throwAt);
  if (opensString)
    return throwAt(at, 'a string that never ends', 'Close it. Inside one, write a quote twice.');
  const code = (text.codePointAt(at) ?? 0).toString(16).toUpperCase().padStart(4, '0');
  return throwAt(
    at,
    `the unexpected character U+${code}`,
    'Remove it, and check that the text is UTF-8.',
  );
}

/** Splits an expression into tokens, the last of kind `end`. */
export function tokenize(text: string, throwAt: ThrowAt): Token[] {
  // U+FFFD comes from a wrong encoding. Inside a string it would parse, and then match nothing.
  const garbled = text.indexOf('\uFFFD');
  if (garbled >= 0) throwAt(garbled, 'a garbled character', 'Save and read the text as UTF-8.');
  const tokens: Token[] = [];
  for (let at = 0; ;) {
    SPACE.lastIndex = at;
    at += SPACE.exec(text)?.[0].length ?? 0;
    if (at >= text.length) return [...tokens, { kind: 'end', text: '', at }];
    const token = tokenAt(text, at, throwAt);
    tokens.push(token);
    at += token.text.length;
  }
}
