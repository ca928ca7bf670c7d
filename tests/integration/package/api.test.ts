import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import ts from 'typescript';
import { beforeAll, expect, it } from 'vitest';
import { root } from '../../support/processes.js';

const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entries = Object.entries(exports).flatMap(([name, paths]) =>
  paths.import
    ? [[name === '.' ? 'index' : name.slice(2), join(root, paths.import.replace(/js$/, 'd.ts'))]]
    : [],
);
const folder = join(root, '.tmp/api');

const configOf = ([name, types]) =>
  ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          files: [types],
          compilerOptions: { module: 'nodenext', types: ['node'], skipLibCheck: true },
        },
      },
      // Types that an export refers to are part of the contract, named or not.
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: folder,
        reportTempFolder: folder,
        includeForgottenExports: true,
      },
    },
  });

let compilerState;
beforeAll(() => {
  mkdirSync(folder, { recursive: true });
  compilerState = CompilerState.create(configOf(entries[0]), {
    additionalEntryPoints: entries.map(([, types]) => types),
  });
});

it.each(entries)(
  '%s exports what its report says, documented and with no any',
  async (name, types) => {
    const messageCallback = (message) => (message.handled = true);
    Extractor.invoke(configOf([name, types]), { compilerState, localBuild: true, messageCallback });
    const report = readFileSync(join(folder, `${name}.api.md`), 'utf8');
    expect(report).not.toMatch(/\bany\b|@public \(undocumented\)\nexport/);
    await expect(report).toMatchFileSnapshot(`../../api/${name}.api.md`);
  },
);

it('has an example for every export that can be called', () => {
  const files = entries.map(([, types]) => types);
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext });
  const checker = program.getTypeChecker();
  const functions = files
    .flatMap((file) =>
      checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))),
    )
    .map((symbol) =>
      symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol,
    )
    .filter((symbol) => checker.getTypeOfSymbol(symbol).getCallSignatures().length > 0);
  const hasExample = (symbol) =>
    symbol.getJsDocTags(checker).some(({ name }) => name === 'example');
  expect(functions.length).toBeGreaterThan(100);
  expect(functions.filter((symbol) => !hasExample(symbol)).map(({ name }) => name)).toEqual([]);
});
