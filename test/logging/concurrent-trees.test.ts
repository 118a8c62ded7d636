// Among concurrent calls, a line such as `… in job(a)` keeps each indented line under its true parent.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { configure, logCalls, logNote } from '../../funlog.ts';
import { assertLines, lines, nextTurn } from '../support/harness.ts';

const indented = (name, fn, options) => logCalls(fn, { name, indent: true, showCallsOnly: true, ...options });
const noteLater = async () => void logNote(await nextTurn().then(() => 'later'));

/** A call, how long it waits before each step, and the calls that it makes. */
function trees(depth, uses) {
  return fc.record({
    turns: fc.nat(2),
    fails: fc.boolean(),
    use: fc.constantFrom(...uses),
    children: depth === 0 ? fc.constant([]) : fc.array(trees(depth - 1, uses), { maxLength: 3 }),
  });
}

/** Runs the trees. A call's id is its path, such as `c-0-2`, and its notes have the id of a child. */
async function runTrees(roots) {
  const started = [];
  const nodes = new Map();
  async function runAll(children, parentId) {
    const pending = [];
    for (const [index, child] of children.entries()) {
      const id = `${parentId}-${index}`;
      nodes.set(id, child);
      const done = job(id).catch(() => {});
      started.push(done);
      if (child.use === 'await') await done;
      if (child.use === 'together') pending.push(done);
    }
    await Promise.all(pending);
  }
  const job = logCalls(
    async function job(id) {
      const { turns, fails, children } = nodes.get(id);
      for (let turn = 0; turn < turns; turn++) logNote(await nextTurn().then(() => `note(${id}-n)`));
      await runAll(children, id);
      if (fails) throw 'failed';
    },
    { indent: true },
  );
  lines.length = 0;
  await runAll(roots, 'c');
  while (started.length > 0) await started.pop();
}

const depthOf = (line) => line.search(/\S/) / 2;
const idsOf = (line) => line.match(/(?<=\()c[^)]*/g);
const isContext = (line) => line.trimStart().startsWith('… in ');

/** The call that a reader takes as the parent: the nearest line above that is one level out. */
function parentSeenAt(index) {
  const depth = depthOf(lines[index]);
  const above = lines.slice(0, index).findLast((line) => depthOf(line) === depth - 1);
  return idsOf(above).at(-1);
}

test('in any concurrent trees, a reader finds the nearest running call around each line', () => {
  const roots = fc.array(trees(3, ['await', 'together', 'ignore']), { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(roots, async (drawn) => {
    await runTrees(drawn);
    const running = new Set();
    for (const [index, line] of lines.entries()) {
      const ids = idsOf(line);
      const id = ids.at(-1);
      const around = [...running].filter((other) => id.startsWith(`${other}-`));
      assert.equal(depthOf(line), around.length);
      if (around.length > 0 && !isContext(line)) assert.equal(parentSeenAt(index), around.at(-1));
      if (isContext(line)) assert.deepEqual([ids, depthOf(lines[index + 1])], [[...around, id], ids.length]);
      if (line.includes('≫')) running.add(id);
      if (line.includes('≪')) running.delete(id);
    }
  });
  return fc.assert(property, { seed: 20261229, numRuns: 200, includeErrorInReport: true });
});

test('no tree without concurrency gets an extra line', () => {
  const property = fc.asyncProperty(fc.array(trees(3, ['await']), { maxLength: 3 }), async (drawn) => {
    await runTrees(drawn);
    assert.deepEqual(lines.filter(isContext), []);
  });
  return fc.assert(property, { seed: 20261229, numRuns: 100 });
});

test('a line that is further out hides an earlier parent', async () => {
  const job = indented('job', (work) => work?.(), { showArgs: false });
  await Promise.all([job(indented('step', noteLater)), job()]);
  assertLines('≫ Call: job', '  ≫ Call: step()', '≫ Call: job', '  … in job › step()', '    later');
});

test('it repeats only what the first line showed, and skips a call that printed none', async () => {
  const quiet = indented('quiet', noteLater, { showCallsOnly: false, showErrorsOnly: true });
  const signIn = indented('signIn', (user, _password) => quiet(user.name), {});
  const user = { name: 'ada' };
  const pending = [signIn(user, 'hunter2'), quiet()];
  user.name = 'changed';
  logNote('meanwhile');
  await Promise.all(pending);
  const call = "signIn({ name: 'ada' }, ***)";
  assertLines(`≫ Call: ${call}`, 'meanwhile', `… in ${call}`, '    later', '  later');
});

test('it goes where its line goes, as a note, and lines without indent get none', async () => {
  const logEntry = (entry) => lines.push(entry.event === 'note' ? entry : entry.message);
  const options = { name: 'save', showTimingOnly: true, level: 'warn', logEntry };
  const [flat, save] = [logCalls(() => {}, options), logCalls(() => {}, { ...options, indent: true })];
  const job = indented('job', async () => save(flat(await nextTurn())));
  await Promise.all([job(), logNote('meanwhile')]);
  assertLines(
    '≫ Call: job()',
    'meanwhile',
    '⏱ Call to save took 0ns',
    { level: 'warn', message: '… in job()', event: 'note' },
    '  ⏱ Call to save took 0ns',
  );
});

test("a stuck call gets one, and a parent's own line for being stuck causes none", async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const step = indented('step', noteLater, { showRunningAfterSec: 1 });
  const job = indented('job', (_id) => step(), { showRunningAfterSec: 2 });
  const pending = job('a');
  logNote('meanwhile');
  t.mock.timers.tick(2000);
  await pending;
  assertLines(
    '≫ Call: job(a)',
    '  ≫ Call: step()',
    'meanwhile',
    '… in job(a)',
    '  ⏱ Call to step() is still running after 1.00s',
    '⏱ Call to job(a) is still running after 2.00s',
    '    later',
  );
});

test('a long path keeps its start and its last call', async () => {
  configure({ showCallsOnly: true, indent: true });
  const descend = logCalls(
    (n, _text) => (n < 30 ? descend(n + 1, ...(n === 29 ? ['x'.repeat(150)] : [])) : noteLater()),
    { name: 'descend' },
  );
  await Promise.all([descend(0), logNote('meanwhile')]);
  assert.equal(
    lines.at(-2).trim(),
    `… in descend(0) › descend(1) › descend(2) › … › descend(30, ${'x'.repeat(67)}…`,
  );
});
