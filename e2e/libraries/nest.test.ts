import assert from 'node:assert/strict';
import { test } from 'node:test';
import { NEST_OPTIONS } from '../support/fixtures/nest-options.ts';
import { compilers, folderOf, here, read, source, succeed } from '../support/tools.ts';

test('a NestJS controller keeps its routes, parameters, guards and injection', async (t) => {
  const cwd = folderOf(
    t,
    {
      'funlog.ts': source,
      'app.ts': read('support/fixtures/nest-app.ts'),
      'tsconfig.json': JSON.stringify({ compilerOptions: NEST_OPTIONS }),
    },
    here('.'),
  );
  await succeed(process.execPath, [compilers['current TypeScript']], { cwd });
  const answers = {
    'members/above/7': '≫ Call: Members.above(7)\n8',
    'members/below/7': '≫ Call: Members.below(7)\n9',
    'members/above/x': 400,
    'members/guarded-above': 403,
    'members/guarded-below': 403,
    'whole/double/7': '≫ Call: Whole.double(7)\n14',
    'whole/guarded': 403,
  };
  const { stdout } = await succeed(process.execPath, ['app.js', ...Object.keys(answers)], { cwd });
  const [responses, report] = stdout.split('\n⏱ Function tallies:');
  assert.equal(responses, Object.values(answers).join('\n'));
  assert.deepEqual(report.match(/\S+ was called \d/g).sort(), [
    'Members.below() was called 1',
    'Whole.double() was called 1',
  ]);
});
