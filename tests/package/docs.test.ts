import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { modes } from '../support/compile.js';
import { root, script, tsc } from '../support/processes.js';

const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'));
const read = (page) => readFileSync(join(root, page), 'utf8');

it.each(['standard', 'experimental'])('compiles every snippet for %s decorators', async (mode) => {
  const folder = join(root, '.tmp', `snippets-${mode}`);
  await rm(folder, { recursive: true, force: true });
  await mkdir(folder, { recursive: true });
  for (const page of pages) {
    for (const [index, [, marked = 'standard', code]] of [
      ...read(page).matchAll(/^```ts(?: (\w+))?\n(.*?)^```/gms),
    ].entries()) {
      if (marked === mode)
        await writeFile(join(folder, `${basename(page, '.md')}-${index}.ts`), code);
    }
  }
  expect(readdirSync(folder).length).toBeGreaterThan(0);
  const config = {
    extends: '../../tsconfig.json',
    compilerOptions: { ...modes[mode], noUnusedLocals: false },
    include: ['.', '../../tests/fixtures/doc-names.d.ts'],
  };
  await writeFile(join(folder, 'tsconfig.json'), JSON.stringify(config));
  expect(await tsc('-p', folder)).toBe('');
  // The marbles of the testing page need nothing else, so they are run as well.
  if (mode === 'standard')
    for (const index of [0, 1]) await script(join(folder, `testing-${index}.ts`));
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
