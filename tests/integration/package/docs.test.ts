import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { modes } from '../../support/compile.js';
import { root, script, tsc } from '../../support/processes.js';

const pages = [
  'README.md',
  'SECURITY.md',
  'CONTRIBUTING.md',
  'CHANGELOG.md',
  ...readdirSync(join(root, 'docs'), { recursive: true }).map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'));
const read = (page) => readFileSync(join(root, page), 'utf8');

const SNIPPET = /^```ts(?: (\w+))?\n(.*?)^```/gms;

/** The pages, and the doc comments of each source file. */
const texts = [
  ...pages.map((page) => [page.replace(/^docs\/|\.md$/g, '').replace('/', '-'), read(page)]),
  ...readdirSync(join(root, 'src'), { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => [file.replace(/\W/g, '-'), read(`src/${file}`).replace(/^ \* ?/gm, '')]),
];

/** Writes the snippets out. One that starts with a file's name in a comment gets that name. */
async function extract(mode, purpose) {
  const folder = join(root, '.tmp', `snippets-${purpose}`);
  await rm(folder, { recursive: true, force: true });
  await mkdir(folder, { recursive: true });
  for (const [name, text] of texts) {
    for (const [index, [, marked = 'standard', code]] of [...text.matchAll(SNIPPET)].entries()) {
      const [, file = `${name}-${index}.ts`] = /^\/\/ (\S+\.ts)\n/.exec(code) ?? [];
      if (marked === mode) await writeFile(join(folder, file), code);
    }
  }
  return folder;
}

it.each([
  ['standard', 'streams-operators-rxjs-ts-0.ts'],
  ['experimental', 'auth.module.ts'],
])('compiles every snippet for %s decorators', async (mode, sample) => {
  const folder = await extract(mode, mode);
  expect(readdirSync(folder)).toContain(sample);
  const config = {
    extends: '../../tsconfig.json',
    compilerOptions: { ...modes[mode], noUnusedLocals: false },
    include: ['.', '../../tests/integration/fixtures/doc-names.d.ts'],
  };
  await writeFile(join(folder, 'tsconfig.json'), JSON.stringify(config));
  expect(await tsc('-p', folder)).toBe('');
});

it('runs the snippets that need nothing else, and they print what the page says', async () => {
  const folder = await extract('standard', 'run');
  const printed = (page) => /^```text\n(.*?)^```/ms.exec(read(page))[1];
  expect(await script(join(folder, 'README-0.ts'))).toBe(printed('README.md'));
  expect(await script(join(folder, 'explain-and-shadow-0.ts'))).toBe(
    printed('docs/explain-and-shadow.md'),
  );
  expect(await script(join(folder, 'main.ts'))).toBe(printed('docs/tutorial.md'));
  expect(await script(join(folder, 'feed.test.ts'), '--test', '--test-reporter=tap')).toMatch(
    /# pass 1\n# fail 0/,
  );
  expect(await script(join(folder, 'matrix.test.ts'), '--test', '--test-reporter=tap')).toMatch(
    /# pass 3\n# fail 0/,
  );
  for (const index of [0, 1]) await script(join(folder, `testing-${index}.ts`));
});

it("draws the README's marbles from a run", async () => {
  expect(await script('examples/marbles.ts')).toBe(read('docs/batching.svg'));
});

it.each(pages)('%s links only to what exists', (page) => {
  const broken = [...read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].filter(
    ([, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      if (!existsSync(join(root, target))) return true;
      const anchors = [...read(target).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
      return anchor !== '' && !anchors.includes(anchor);
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

it('lists every safety net of the source, and nothing else', () => {
  const nets = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' }).filter(
    (file) => file.endsWith('.ts') && read(join('src', file)).startsWith('// Safety net.'),
  );
  const [table] = /^## Safety nets$.*?^## /ms.exec(read('SECURITY.md'));
  const listed = [...table.matchAll(/`([\w/-]+\.ts)`/g)].map(([, file]) => file);
  expect(listed.sort()).toEqual(nets.sort());
});
