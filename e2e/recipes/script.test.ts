// The recipe for timing the steps of a script, on real commands.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { withoutTimes } from '../../test/support/child.ts';
import { compilers, exec, folderOf, here, launch, recipe, source, succeed } from '../support/tools.ts';

const [SCRIPT, OUTPUT, FOR_ZX] = recipe('Time the steps of a script');
const [HELPER] = SCRIPT.split('await step(');
const TSX = ['--import=tsx', 'main.ts'];
const folderWith = (t, files) => folderOf(t, { 'funlog.ts': source, ...files }, here('.'));

test('it type-checks, with the line for zx', async (t) => {
  const tsconfig = JSON.stringify({ extends: '../../tsconfig.json', include: ['*.ts'] });
  const main = `import { ProcessOutput } from 'zx'; ${SCRIPT} ${FOR_ZX}`;
  const cwd = folderWith(t, { 'main.ts': main, 'tsconfig.json': tsconfig });
  await succeed(process.execPath, [compilers['current TypeScript']], { cwd });
});

test('it shows a slow step, a failed one, and one that hangs until SIGTERM', async (t) => {
  const main = SCRIPT.replace('showRunningAfterSec: 10', 'showRunningAfterSec: 2');
  const { child, until } = launch(t, process.execPath, TSX, { cwd: folderWith(t, { 'main.ts': main }) });
  await until(/test is still running/);
  child.kill('SIGTERM');
  assert.deepEqual(await once(child, 'close'), [null, 'SIGTERM']);
  const { input } = await until(/note: still running/);
  assert.equal(withoutTimes(input.replace(/(exitCode: 1, ).* \}/, '$1… }')), withoutTimes(OUTPUT));
  const [, amount, unit] = /lint took ([\d.]+)(\S+)/.exec(input);
  assert.ok(unit === 's' || (unit === 'ms' && amount >= 300), amount + unit);
});

test("the line for zx shows a command's exit code and output", async (t) => {
  const main = `import { $, ProcessOutput } from 'zx'; ${HELPER} ${FOR_ZX}
    logTalliesOnExit(false);
    await step('audit', () => $\`echo checking; echo 2 found >&2; exit 3\`.quiet()).catch(() => {});
    await step('slow', () => $\`sleep 600\`.timeout(1)).catch(() => {});
    await logCalls(() => $\`echo ok\`, { name: 'check', showReturnsOnly: true })();`;
  const { stderr } = await succeed(process.execPath, TSX, { cwd: folderWith(t, { 'main.ts': main }) });
  const expected =
    '≪ Exception: audit took 1ms: exit 3: 2 found\\n\n≪ Exception: slow took 1ms: exit SIGTERM: \n⏱ Call to check() took 1ms: exit 0: ok\\n\n';
  assert.equal(withoutTimes(stderr), withoutTimes(expected));
});

test('as the docs warn, SIGTERM stops synchronous steps only without signals: true', async (t) => {
  const steps = `import { execSync } from 'node:child_process';
    await step('test', () => execSync('kill ' + process.pid));
    await step('publish', () => console.log('published'));`;
  const endOf = async (helper) => {
    const { stdout, code, signal } = await exec(process.execPath, TSX, {
      cwd: folderWith(t, { 'main.ts': helper + steps }),
    });
    return [stdout, code ?? signal];
  };
  assert.deepEqual(await endOf(HELPER), ['published\n', 0]);
  assert.deepEqual(await endOf(HELPER.replace('signals: true', '')), ['', 'SIGTERM']);
});
