import { existsSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, it } from 'vitest';

const { mutate } = JSON.parse(readFileSync('stryker.config.json', 'utf8'));
const [, readingList] = readFileSync('docs/architecture.md', 'utf8').split('## Reviewing it');
const named = readingList.match(/[\w-]+\.ts(?=`)/g);

// Stryker goes on without a file that has moved.
it.each(mutate)("mutates %s, which exists and is on the architecture's reading list", (file) => {
  expect(existsSync(file)).toBe(true);
  expect(named).toContain(basename(file));
});
