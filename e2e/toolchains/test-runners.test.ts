import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readBuilt } from '../../test/support/build.ts';
import { withoutTimes } from '../../test/support/child.ts';
import { built, folderOf, here, need, recipe, succeed } from '../support/tools.ts';

const suite = (timers) => `
  const wait = logCalls(tallyCalls((ms) => new Promise((resolve) => setTimeout(resolve, ms, 'late')), { name: 'wait', periodicRatio: Infinity }), { name: 'wait', indent: true });
  test('fake timers drive the durations', async () => {
    ${timers}.useFakeTimers();
    const pending = wait(5000);
    await ${timers}.advanceTimersByTimeAsync(5000);
    expect(await pending).toBe('late');
    expect(getTallies()[0].totalSec).toBe(5);
    expect(${timers}.getTimerCount()).toBe(0);
    ${timers}.useRealTimers();
    logTallies();
  });
  test('real timers and mocks work afterwards', async () => {
    const mock = ${timers}.fn(wait);
    await tallyCalls(mock, { periodicRatio: Infinity })(1);
    expect(mock).toHaveBeenCalledWith(1);
  });`;
const NAMES = '{ getTallies, logCalls, logTallies, tallyCalls }';

const runners = {
  Jest: {
    args: [here('node_modules/jest/bin/jest.js')],
    files: {
      'package.json': '{}',
      'funlog.js': readBuilt('cjs/funlog.js'),
      'a.test.js': `const ${NAMES} = require('./funlog.js'); ${suite('jest')}`,
    },
  },
  Vitest: {
    args: [here('node_modules/vitest/vitest.mjs'), 'run', '--globals'],
    files: { 'funlog.js': built, 'a.test.js': `import ${NAMES} from './funlog.js'; ${suite('vi')}` },
  },
};

for (const [name, { args, files }] of Object.entries(runners)) {
  test(`under ${name} lines reach stderr, and the report only when asked for`, async (t) => {
    const { stdout, stderr } = await succeed(process.execPath, args, {
      cwd: folderOf(t, files),
      env: { NO_COLOR: '1' },
    });
    assert.match(stdout + stderr, /2 passed/);
    assert.match(stderr, /wait\(5000\) took 5\.00s: late/);
    assert.deepEqual(withoutTimes(stderr).match(/^(≫|≪|⏱|funlog:).*/gm), [
      '≫ Call: wait(5000)',
      '≪ Call done: wait(5000) took T: late',
      '⏱ Function tallies:',
      '≫ Call: wait(1)',
      '≪ Call done: wait(1) took T: late',
    ]);
  });
}

test('under bun test the report prints only when afterAll asks for it', async (t) => {
  const bun = need(t, 'Bun');
  if (!bun) return;
  const reportsWith = async (hook) => {
    const code = `import { afterAll, test } from 'bun:test';
      import { logTallies, tallyCalls } from './funlog.js';
      test('abs', () => void tallyCalls(Math.abs, { periodicRatio: Infinity })(1));
      ${hook}`;
    const cwd = folderOf(t, { 'funlog.js': built, 'a.test.js': code });
    const { stderr } = await succeed(bun, ['test'], { cwd });
    return stderr.match(/abs\(\) was called \d+ times?/g);
  };
  assert.equal(await reportsWith(''), null);
  assert.deepEqual(await reportsWith('afterAll(() => logTallies());'), ['abs() was called 1 time']);
});

const [switchOff, setUp] = recipe('Keep tests quiet');
const CALL = "test('abs', () => expect(logCalls(Math.abs)(-1)).toBe(1));";
const quietRunners = {
  Jest: {
    'jest.config.js': "module.exports = { setupFilesAfterEnv: ['./setup.js'] };",
    'setup.js': setUp.replace(/import (.*) from .*/, "const $1 = require('./funlog.js');"),
    'a.test.js': `const { logCalls } = require('./funlog.js'); ${CALL}`,
  },
  Vitest: {
    'vitest.config.js': "export default { test: { setupFiles: ['./setup.js'] } };",
    'setup.js': setUp.replace('funlog.ts', 'funlog.js'),
    'a.test.js': `import { logCalls } from './funlog.js'; ${CALL}`,
  },
};

for (const [name, { args, files }] of Object.entries(runners)) {
  test(`the recipes keep ${name} quiet, where --silent alone does not`, async (t) => {
    const [, variable, value] = /^(\w+)=(\w+)/.exec(switchOff);
    const prints = async (extraFiles, flags, env = {}) => {
      const cwd = folderOf(t, { ...files, ...quietRunners[name], ...extraFiles });
      const { stdout, stderr } = await succeed(process.execPath, [...args, ...flags], { cwd, env });
      return (stdout + stderr).includes('Call: abs(-1)');
    };
    assert.equal(await prints({ 'setup.js': '' }, ['--silent']), true);
    assert.equal(await prints({ 'setup.js': '' }, [], { [variable]: value }), false);
    assert.equal(await prints({}, ['--silent']), false);
    assert.equal(await prints({}, []), true);
  });
}
