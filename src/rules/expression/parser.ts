import { tokenize, type Token } from './lexer.js';
import type { ThrowAt } from './errors.js';
import type { Access, Named, Operation, Syntax } from './syntax.js';

const MAX_DEPTH = 100;

/** Where each operand's text starts, and where the next token does. */
export type Spans = Map<Syntax, readonly [start: number, end: number]>;

// Binary operators, lowest precedence first. As in SpEL, `a < b < c` and `a ^ b ^ c` do not parse.
const LEVELS = [
  { operators: ['||'], chains: true },
  { operators: ['&&'], chains: true },
  { operators: ['==', '!=', '<', '<=', '>', '>=', 'instanceof'], chains: false },
  { operators: ['+', '-'], chains: true },
  { operators: ['*', '/', '%'], chains: true },
  { operators: ['^'], chains: false },
];

const CONSTANTS = new Map<string, boolean | null>([
  ['true', true],
  ['false', false],
  ['null', null],
]);

const USE_A_BEAN = 'This part of SpEL is left out. Put the logic in a bean.';
const NO_CHANGES = 'An expression cannot change anything. To compare, write ==.';
const ADVICE = new Map([
  ...['=', '++', '--'].map((text) => [text, NO_CHANGES] as const),
  ...['===', '!=='].map((text) => [text, 'Write == or !=; neither coerces.'] as const),
  ...['new', 'matches', 'between'].map((text) => [text, USE_A_BEAN] as const),
]);

/** A recursive descent parser. SpEL differs too much from JavaScript to use an existing parser. */
class Parser {
  private position = 0;
  private depth = -1;

  constructor(
    private readonly tokens: readonly Token[],
    private readonly throwAt: ThrowAt,
    private readonly spans: Spans,
  ) {}

  whole(): Syntax {
    const syntax = this.expression();
    if (this.token.kind !== 'end') this.unexpected('an operator or the end');
    return syntax;
  }

  private get token(): Token {
    return this.tokens[this.position] as Token;
  }

  private accept(symbol: string): boolean {
    if (this.token.symbol !== symbol) return false;
    this.position++;
    return true;
  }

  private expect(symbol: string): void {
    if (!this.accept(symbol)) this.unexpected(`"${symbol}"`);
  }

  private unexpected(wanted: string, { kind, text, at } = this.token): never {
    const received = kind === 'end' ? 'the end of the text' : `"${text.slice(0, 40)}"`;
    return this.throwAt(at, received, ADVICE.get(text.toLowerCase()) ?? `Expected ${wanted}.`);
  }

  private nested(parse: () => Syntax): Syntax {
    if (++this.depth > MAX_DEPTH) {
      this.throwAt(
        this.token.at,
        `more than ${MAX_DEPTH} levels of nesting`,
        'Move part of it into a bean.',
      );
    }
    const syntax = parse();
    this.depth--;
    return syntax;
  }

  private expression(): Syntax {
    return this.nested(() => {
      const first = this.binary(0);
      const { at } = first;
      if (this.accept('?:')) {
        const rest = [{ operator: '?:', operand: this.expression() }];
        return { kind: 'operations', at, first, rest };
      }
      if (!this.accept('?')) return first;
      const yes = this.expression();
      this.expect(':');
      return { kind: 'ternary', at, test: first, yes, no: this.expression() };
    });
  }

  private binary(index: number): Syntax {
    const level = LEVELS[index];
    if (!level) return this.unary();
    const { at } = this.token;
    const first = this.binary(index + 1);
    const rest: Operation[] = [];
    do {
      const operator = level.operators.find((symbol) => this.accept(symbol));
      if (operator === undefined) break;
      rest.push({ operator, operand: this.binary(index + 1) });
    } while (level.chains);
    return this.spanning(
      at,
      rest.length === 0 ? first : { kind: 'operations', at: first.at, first, rest },
    );
  }

  /** The first span of a part is the one without its brackets. */
  private spanning(start: number, syntax: Syntax): Syntax {
    if (!this.spans.has(syntax)) this.spans.set(syntax, [start, this.token.at]);
    return syntax;
  }

  private unary(): Syntax {
    const { at } = this.token;
    const operator = ['!', '-', '+'].find((symbol) => this.accept(symbol));
    if (operator === undefined) return this.spanning(at, this.path());
    return this.spanning(at, {
      kind: 'unary',
      at,
      operator,
      operand: this.nested(() => this.unary()),
    });
  }

  private path(): Syntax {
    const first = this.primary();
    const rest: Access[] = [];
    for (let access = this.access(); access; access = this.access()) rest.push(access);
    return rest.length === 0 ? first : { kind: 'path', at: first.at, first, rest };
  }

  private access(): Access | undefined {
    const safe = this.accept('?.');
    const dotted = safe || this.accept('.');
    if (safe === dotted && this.accept('[')) return { kind: 'index', safe, inner: this.until(']') };
    if (!dotted) return undefined;
    if (this.accept('?[')) return { kind: 'select', safe, inner: this.until(']') };
    if (this.token.kind === 'name' && this.token.text !== '$') return { ...this.named(), safe };
    if (!this.accept('!')) this.unexpected('a name, ?[ or ![');
    this.expect('[');
    return { kind: 'project', safe, inner: this.until(']') };
  }

  private primary(): Syntax {
    const { token } = this;
    const { kind, text, at, value } = token;
    if (this.accept('(')) return this.until(')');
    if (this.accept('{')) return { kind: 'list', at, items: this.items('}') };
    const constant = kind === 'name' ? CONSTANTS.get(text.toLowerCase()) : value;
    if (constant !== undefined) {
      this.position++;
      return { kind: 'literal', at, value: constant };
    }
    const following = this.tokens[this.position + 1];
    if (following?.symbol === '(') {
      if (text === 'T') return this.type();
      if (kind === 'variable') return this.named();
    }
    if (kind === 'variable' || kind === 'bean') {
      this.position++;
      return { kind, at, name: text.slice(1) };
    }
    const isConstructorCall =
      /^new$/i.test(text) && following?.kind === 'name' && !following.symbol;
    if (kind !== 'name' || token.symbol !== undefined || isConstructorCall)
      this.unexpected('a value');
    return this.named();
  }

  private type(): Syntax {
    const { at } = this.token;
    const parts: string[] = [];
    this.position += 2;
    do {
      if (this.token.kind !== 'name') this.unexpected("a type's name");
      parts.push(this.token.text);
      this.position++;
    } while (this.accept('.'));
    this.expect(')');
    return { kind: 'type', at, name: parts.join('.') };
  }

  private named(): Named {
    const { text: name, at } = this.token;
    this.position++;
    return { kind: 'named', at, name, args: this.accept('(') ? this.items(')') : undefined };
  }

  private until(closer: string): Syntax {
    const inner = this.expression();
    this.expect(closer);
    return inner;
  }

  private items(closer: string): Syntax[] {
    const items: Syntax[] = [];
    if (this.accept(closer)) return items;
    do items.push(this.expression());
    while (this.accept(','));
    this.expect(closer);
    return items;
  }
}

/** Parses a whole expression, and fills in `spans`. */
export function parse(text: string, throwAt: ThrowAt, spans: Spans): Syntax {
  return new Parser(tokenize(text, throwAt), throwAt, spans).whole();
}
