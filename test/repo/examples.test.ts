import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { describe, test } from 'node:test';
import { cleanEnv, outcomeOf, withoutTimes } from '../support/child.ts';

async function runExample(name) {
  const outcome = await outcomeOf(
    spawn(process.execPath, ['--import=tsx', `examples/${name}.ts`], { env: cleanEnv() }),
  );
  assert.equal(outcome.code, 0, outcome.stderr);
  return outcome;
}

const expected = {
  demo: `
≫ Call: Cart.checkout({ holder: 'Ada', token: *** })
  ≫ Call: Cart.total()
  ≪ Call done: Cart.total() took T: 42
  ⏱ Call to Cart.charge(42) took T
≪ Call done: Cart.checkout({ holder: 'Ada', token: *** }) took T: { paid: 42, by: 'Ada' }
⏱ Function tallies:
    priceOf() was called 3 times, total time T, avg per call T`,
  modes: `
With {}
≫ Call: divide(6, 3)
≪ Call done: divide() took T: 2
≫ Call: divide(1, 0)
≪ Exception: divide(1, 0) took T: RangeError: division by zero
With { showCallsOnly: true }
≫ Call: divide(6, 3)
≫ Call: divide(1, 0)
With { showReturnsOnly: true }
⏱ Call to divide(6, 3) took T: 2
≪ Exception: divide(1, 0) took T: RangeError: division by zero
With { showTimingOnly: true }
⏱ Call to divide took T
≪ Exception: divide took T: RangeError: division by zero
With { showErrorsOnly: true }
≪ Exception: divide(1, 0) took T: RangeError: division by zero
With { ifSlowerThanSec: 10 }`,
  commands: `
42
BUILT
⏱ Call to Shell.run took T
⏱ Call to Shell.run took T`,
  'call-tree': `
≫ Call: Site.countPages(2)
  ≫ Call: Site.countPages(1)
    ≫ Call: Site.countPages(0)
    ≪ Call done: Site.countPages() took T: 1
  ≪ Call done: Site.countPages() took T: 3
≪ Call done: Site.countPages() took T: 7
≫ Call: Site.build(home)
  ≫ Call: Site.render(home)
≫ Call: Site.build(about)
  ≫ Call: Site.render(about)
… in Site.build(home)
  ≪ Call done: Site.render(home) took T: '<h1>home</h1>'
  writing home
≪ Call done: Site.build(home) took T: 13
… in Site.build(about)
  ≪ Call done: Site.render(about) took T: '<h1>about</h1>'
  writing about
≪ Call done: Site.build(about) took T: 14`,
  history: `
⏱ Call to signIn(bob, ***) took T: 'hello bob'
⏱ Call to signIn(cy, ***) took T: 'hello cy'
≪ Exception: signIn(di, ***) took T: RangeError: too short`,
};

describe('examples', { concurrency: 2 }, () => {
  for (const [name, text] of Object.entries(expected)) {
    test(name, async () => {
      const { stdout, stderr } = await runExample(name);
      assert.equal(withoutTimes(stdout + stderr).trim(), text.trim());
    });
  }

  test('fibonacci', async () => {
    const { stdout, stderr } = await runExample('fibonacci');
    const ms = (text) => Number.parseFloat(text) * (text.endsWith('ms') ? 1 : 1000);
    const [, clock] = /^fibonacci\(12\) = 144, in (\S+)/.exec(stdout);
    const [, outer, inner] =
      /fibonacci\(\) was called 465 times, total time (\S+),.*\n +sleep\(\) was called 232 times, total time (\S+),.*\n$/.exec(
        stderr,
      );
    assert.ok(ms(inner) <= ms(outer) && ms(outer) <= ms(clock), stdout + stderr);
  });

  test('timeline', async () => {
    const { traceEvents } = JSON.parse((await runExample('timeline')).stdout);
    const root = traceEvents.pop();
    assert.deepEqual([root.ph, root.name, root.args, traceEvents.length], ['X', 'Sorter.sort', undefined, 9]);
    // Epoch microseconds in a double are good to about one.
    for (const { ts, dur } of traceEvents) assert.ok(ts >= root.ts && ts + dur <= root.ts + root.dur + 1);
  });
});
