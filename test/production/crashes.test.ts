// Under the production recipe, an uncaught error gets one masked line, and the process ends as it would have.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { linesOf, PRODUCTION, recipeCopy, runRecipe } from '../support/recipe.ts';

const ERROR = `const error = Object.assign(new Error('No {"to":"tulip"}'), { status: 404, config: { key: 'tulip' } });
  const crash = () => setTimeout(() => { throw error; });
  const say = (text) => () => recipe.log.info(text);`;
const TEXT = 'Error: No {"to":<text>} { status: 404 }';
const UNCAUGHT = `error ≪ Uncaught exception: ${TEXT}`;
const UNHANDLED = `error ≪ Unhandled rejection: ${TEXT}`;

/** Returns the lines of a program, and then its exit code. Nothing may show the error's data. */
async function endOf(t, program, options = undefined) {
  const { entries, stderr, code } = await runRecipe(t, ERROR + program, PRODUCTION, options);
  assert.equal(stderr, '');
  assert.doesNotMatch(JSON.stringify(entries), /tulip/);
  return [...linesOf(entries), code];
}

describe('a crash', { concurrency: 2 }, () => {
  const CASES = {
    'in a timer': ['crash(); setTimeout(say("alive"), 60_000);', UNCAUGHT, 1],
    'at the top of a module': ['throw error;', UNHANDLED, 1],
    'of a promise that nobody awaits': ['Promise.reject(error);', UNHANDLED, 1],
    'with a string': ["setTimeout(() => { throw 'tulip'; });", 'error ≪ Uncaught exception: <text>', 1],
    'with null': ['setTimeout(() => { throw null; });', 'error ≪ Uncaught exception: null', 1],
    'of a promise, with a string': [
      "Promise.reject('tulip');",
      'error ≪ Unhandled rejection: Error: The reason is not an Error',
      1,
    ],
    'after a line at info': [
      '(async () => raise(error))();',
      `info ≪ Exception: fail() took 0ns: ${TEXT}`,
      UNHANDLED,
      1,
    ],
    'after a line at error': [
      "inRequest('a', () => void logged(async function save() { await turn(); throw new Error('no'); })());",
      'error ≪ Exception: save() took 0ns: Error: no',
      'warn ≪ Unhandled rejection: Error: no',
      1,
    ],
    'of a job that nobody awaits': [
      'recipe.withJobId(1, async () => { throw error; });',
      `error ≪ Job failed: ${TEXT}`,
      `warn ≪ Unhandled rejection: ${TEXT}`,
      1,
    ],
    'with a monitor that was added later': [
      "process.on('uncaughtExceptionMonitor', say('seen')); crash();",
      UNCAUGHT,
      'info seen',
      1,
    ],
    'with an exit listener that throws': [
      "process.on('exit', () => { throw error; }); crash();",
      UNCAUGHT,
      1,
    ],
    'with a handler that logs it and goes on': [
      "process.on('uncaughtException', (thrown) => { recipe.logFailure(thrown); setTimeout(say('alive')); }); crash();",
      UNCAUGHT,
      'info alive',
      0,
    ],
    'with a handler that exits only if it is alone': [
      "process.on('uncaughtException', () => process.listenerCount('uncaughtException') === 1 && process.exit(3)); crash();",
      UNCAUGHT,
      3,
    ],
    'with a handler for one error': [
      "process.once('uncaughtException', () => Promise.reject(new Error('next'))); crash();",
      UNCAUGHT,
      'error ≪ Unhandled rejection: Error: next',
      1,
    ],
    'with a capture callback': [
      "process.setUncaughtExceptionCaptureCallback(() => recipe.log.info('handlers ' + process.listenerCount('uncaughtException'))); crash();",
      UNCAUGHT,
      'info handlers 0',
      0,
    ],
    'with a handler for rejections': [
      "process.on('unhandledRejection', say('mine')); Promise.reject(error);",
      'info mine',
      0,
    ],
  };
  for (const [title, [program, ...expected]] of Object.entries(CASES))
    test(title, async (t) => assert.deepEqual(await endOf(t, program), expected));

  test('has its stack, its request and the name of the wrapper that saw it', async (t) => {
    const program = `${ERROR} inRequest('a', () => void setTimeout(() => raise(error)));`;
    const { requestId, event, fn, error, stack } = (await runRecipe(t, program)).entries[1];
    assert.deepEqual([requestId, event, fn, error], ['a', 'outcome', 'fail', TEXT]);
    assert.ok(stack.startsWith(`${TEXT}\n    at `), stack);
  });

  test('is left to a handler that was added before the recipe', async (t) => {
    const flags = [
      "--import=data:text/javascript,process.once('uncaughtException', () => { process.exitCode = 3; })",
    ];
    assert.deepEqual(await endOf(t, 'crash();', { flags }), [UNCAUGHT, 3]);
  });

  for (const [mode, lines, status] of [
    ['strict', [UNHANDLED], 1],
    ['warn', ['info alive'], 0],
    ['warn-with-error-code', ['info alive'], 1],
    ['none', ['info alive'], 0],
  ]) {
    test(`obeys --unhandled-rejections=${mode}`, async (t) => {
      const program = `${ERROR} Promise.reject(error); setTimeout(say('alive'));`;
      const { entries, code } = await runRecipe(t, program, PRODUCTION, {
        flags: [`--unhandled-rejections=${mode}`],
      });
      assert.deepEqual([linesOf(entries), code], [lines, status]);
    });
  }

  test('gets one line from two copies of the recipe', async (t) => {
    const copy = Object.entries(recipeCopy()).map(([path, text]) => [
      path.replace('examples/', 'copy/'),
      text,
    ]);
    const program = "await import('./copy/production/log.ts'); crash();";
    assert.deepEqual(await endOf(t, program, { files: Object.fromEntries(copy) }), [UNCAUGHT, 1]);
  });

  test("in a worker thread still reaches the worker's parent", async (t) => {
    const files = {
      'worker.js': `await (await import('tsx/esm/api')).tsImport('./log.ts', import.meta.url);
        setTimeout(() => { throw new Error('no'); });`,
    };
    const program = `import { Worker } from 'node:worker_threads';
      new Worker('./worker.js', { execArgv: [] }).on('error', ({ message }) => recipe.log.info('told ' + message));`;
    assert.deepEqual(await endOf(t, program, { files }), [
      'error ≪ Uncaught exception: Error: no',
      'info told no',
      0,
    ]);
  });
});

describe('a crash stays loud', { concurrency: 2 }, () => {
  const LOGGERS = {
    'is silent': PRODUCTION.replace('mixin:', "level: 'silent', $&"),
    throws: PRODUCTION.replace('log[level](fields, message);', "requestFields(); throw new Error('full');"),
  };
  for (const [title, log] of Object.entries(LOGGERS)) {
    test(`and masked, if the logger ${title}`, async (t) => {
      const { entries, stderr, code } = await runRecipe(t, `${ERROR} crash();`, log);
      assert.deepEqual([entries, JSON.parse(stderr).error, code], [[], TEXT, 1]);
      assert.doesNotMatch(stderr, /tulip/);
    });
  }

  test('with FUNLOG=error', async (t) => {
    assert.deepEqual(await endOf(t, 'crash();', { env: { FUNLOG: 'error' } }), [UNCAUGHT, 1]);
  });

  test('with FUNLOG=off, which leaves it to Node', async (t) => {
    const { entries, stderr, code } = await runRecipe(t, `${ERROR} crash();`, PRODUCTION, {
      env: { FUNLOG: 'off' },
    });
    assert.deepEqual([entries, code], [[], 1]);
    assert.match(stderr, /^Error: No .*\n {4}at /m);
  });
});
