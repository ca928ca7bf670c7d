import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { anonymous, createAuthentication } from 'stream-authz';
import { root } from '../../support/processes.js';

/** Runs the snippet under a heading of a page in docs/, and gives its exports. */
export async function recipe(heading, name = 'serving') {
  const page = await readFile(join(root, `docs/${name}.md`), 'utf8');
  const [, code] = /```ts\n(.*?)```/s.exec(page.slice(page.indexOf(`\n## ${heading}\n`)));
  const file = join(root, '.tmp/recipes', `${heading.replace(/\W/g, '-')}.ts`);
  await mkdir(join(file, '..'), { recursive: true });
  await writeFile(file, code);
  return import(file);
}

/**
 * Defines the names that the recipes take for granted, over a source of one kind. Alice may read
 * even ids and Bob odd ones. `brief` is Alice with a token that is about to expire.
 */
export function application(kind) {
  const state = { source: kind.source(), asked: [], answerMs: 60, stream: undefined };
  const isMember = async (_, { authentication, signal }) => {
    state.asked.push(signal);
    await sleep(state.answerMs, undefined, { signal });
    return ['alice', 'bob'].includes(authentication.name);
  };
  const canRead = async ({ id }, { authentication }) =>
    id % 2 === Number(authentication.name === 'bob');
  const feed = kind.secure(() => state.stream ?? state.source.stream, {
    preAuthorize: isMember,
    postFilter: canRead,
  });
  const signIn = async (name) => {
    if (name === 'brief')
      return createAuthentication({ name: 'alice', expiresAt: Date.now() + 1000 });
    return name ? createAuthentication({ name }) : anonymous;
  };
  Object.assign(globalThis, { feed, feedIterable: feed, signIn });
  return state;
}
