// Ten fields, each under a synchronous rule.
import assert from 'node:assert/strict';
import { createMongoAbility } from '@casl/ability';
import { permittedFieldsOf } from '@casl/ability/extra';
import { from, type OperatorFunction } from 'rxjs';
import { hasRole, runWith, type RuleContext } from 'stream-authz';
import { filterFields } from 'stream-authz/rxjs';
import { plainRxjs } from './contenders.js';
import { compare, medians, type Ratio } from './race.js';
import { alice } from './workload.js';

const { map } = plainRxjs;

const SIZE = 100_000;
const FOR_USERS = ['id', 'name', 'manager', 'team', 'city'] as const;
const FOR_MANAGER = ['salary', 'bonus', 'rating'] as const;

type Row = Record<
  (typeof FOR_USERS | typeof FOR_MANAGER)[number] | 'street' | 'account',
  string | number
>;

const rows = Array.from({ length: SIZE }, (_, id): Row => ({
  id,
  name: 'Ann',
  manager: id % 2 === 0 ? 'alice' : 'bob',
  team: 'Sales',
  city: 'Oslo',
  salary: 1000 + id,
  bonus: 10,
  rating: 3,
  street: 'High Street',
  account: 'NO93',
}));

const [isUser, isHr] = [hasRole('USER'), hasRole('HR')];
const manages = (row: Row, { authentication }: RuleContext): boolean =>
  row.manager === authentication.name;

const ours = (): OperatorFunction<Row, Partial<Row>> =>
  filterFields({
    id: isUser,
    name: isUser,
    manager: isUser,
    team: isUser,
    city: isUser,
    salary: manages,
    bonus: manages,
    rating: manages,
    street: isHr,
    account: isHr,
  });

const literal = (): OperatorFunction<Row, Partial<Row>> =>
  map((row) => {
    const { authorities, name: user } = alice;
    const { id, name, manager, team, city } = row;
    return {
      ...(authorities.includes('ROLE_USER') && { id, name, manager, team, city }),
      ...(row.manager === user && { salary: row.salary, bonus: row.bonus, rating: row.rating }),
      ...(authorities.includes('ROLE_HR') && { street: row.street, account: row.account }),
    };
  });

/** The fastest that a hand can do: no spread, so that V8 knows every shape. */
const assigned = (): OperatorFunction<Row, Partial<Row>> =>
  map((row) => {
    const { authorities, name: user } = alice;
    const { id, name, manager, team, city } = row;
    const copy: Partial<Row> = authorities.includes('ROLE_USER')
      ? { id, name, manager, team, city }
      : {};
    if (row.manager === user) {
      copy.salary = row.salary;
      copy.bonus = row.bonus;
      copy.rating = row.rating;
    }
    if (authorities.includes('ROLE_HR')) {
      copy.street = row.street;
      copy.account = row.account;
    }
    return copy;
  });

function withCasl(): OperatorFunction<Row, Partial<Row>> {
  const rules = [
    { action: 'read', subject: 'Row', fields: [...FOR_USERS] },
    {
      action: 'read',
      subject: 'Row',
      fields: [...FOR_MANAGER],
      conditions: { manager: alice.name },
    },
  ];
  const ability = createMongoAbility(rules, { detectSubjectType: () => 'Row' });
  const options = { fieldsFrom: (rule: { fields?: string[] }) => rule.fields ?? [] };
  return map((row) => {
    const copy: Partial<Row> = {};
    for (const key of permittedFieldsOf(ability, 'read', row, options) as (keyof Row)[])
      copy[key] = row[key];
    return copy;
  });
}

const expected = rows
  .slice(0, 2)
  .map((row, id) =>
    Object.fromEntries(
      [...FOR_USERS, ...(id === 0 ? FOR_MANAGER : [])].map((key) => [key, row[key]]),
    ),
  );

async function time(operator: () => OperatorFunction<Row, Partial<Row>>): Promise<number> {
  const first: Partial<Row>[] = [];
  const sourceOf = operator === ours ? from : plainRxjs.from;
  let salaries = 0;
  const start = performance.now();
  await runWith(alice, () =>
    sourceOf(rows)
      .pipe(operator())
      .forEach((copy) => {
        if (first.length < 2) first.push(copy);
        if (copy.salary !== undefined) salaries++;
      }),
  );
  const ms = performance.now() - start;
  assert.deepEqual([first, salaries], [expected, SIZE / 2]);
  return ms;
}

export async function tenFields(): Promise<Ratio[]> {
  const [own = NaN, spread = NaN, byHand = NaN, casl = NaN] = await medians(
    [ours, literal, assigned, withCasl].map((operator) => () => time(operator)),
  );
  return compare('filterFields, 10 fields', SIZE, own, [
    ['an object literal with spreads', spread, 0.3],
    ['a literal, then assignments', byHand, 0.3],
    ["CASL's permittedFieldsOf + pick", casl, 1],
  ]);
}
