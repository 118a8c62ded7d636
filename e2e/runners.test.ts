import assert from 'node:assert/strict';
import { test } from 'node:test';
import { withoutTimes } from '../test/child.ts';
import { built, folderOf, here, read, succeed } from './tools.ts';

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
      'funlog.js': read('../dist/cjs/funlog.js'),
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
