// jQuery's promises pass on several values and a `this`, which followPromiseLike must keep.
// biome-ignore-all lint/suspicious/noThenProperty: a use is named after the method
import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { test } from 'node:test';
import jQuery3 from 'jquery';
import jQuery2 from 'jquery-2';
import { JSDOM } from 'jsdom';
import { lines, nextTurn } from '../../test/support/harness.ts';
import { STACKS } from '../support/following.ts';
import { serve } from '../support/tools.ts';

/** In each use, `see` records the `this` and the values that it gets. */
const USES = {
  then: (work, see) => work.then(see, see),
  'then, then catch': (work, see) => work.then(see).catch(see),
  'then for a failure, then then': (work, see) => work.then(null, see).then(see),
  'catch, then then': (work, see) => work.catch(see).then(see),
  'then, then fail and always': (work, see) => work.then(see).fail(see).always(see),
  'then for a failure, then done': (work, see) => work.then(undefined, see).done(see),
  'then with progress': (work, see) => work.then(see, null, see).progress(see).fail(see),
  'done, fail, always and progress': (work, see) => work.done(see).fail(see).always(see).progress(see),
  pipe: (work, see) => work.pipe(see).fail(see),
  'promise()': (work, see) => work.promise().then(null, see).then(see),
  'promise(target)': (work, see) => work.promise({}).then(see).catch(see),
  when: (work, see, $) => $.when(work, 1).then(see, see),
  'returned from then': (work, see, $) =>
    $.when()
      .then(() => work)
      .then(see, see),
  await: async (work, see) => see(await work),
};

function settling($, method, values) {
  const deferred = $.Deferred();
  setImmediate(() => deferred.notify('half', 50)[method]({ owner: 'cart' }, values));
  return deferred;
}

const SOURCES = {
  'a request': ($) => $.getJSON('/user'),
  'a failed request': ($) => $.getJSON('/none'),
  'a deferred with two values': ($) => settling($, 'resolveWith', ['a', 'b']),
  'a promise with one value': ($) => settling($, 'resolveWith', ['a']).promise(),
  'a promise with no value': ($) => $.Deferred().resolve().promise(),
  'a promise with two reasons': ($) => settling($, 'rejectWith', ['a', 'b']).promise(),
};

/** Keeps what is the same in each run. */
function stable(_key, value) {
  if (value?.readyState) return `xhr ${value.status}`;
  return value?.dataTypes ? `settings for ${value.url}` : value;
}

const CASES = Object.entries({ 2: jQuery2, 3: jQuery3 }).flatMap((version) =>
  Object.entries(SOURCES).map((source) => [...version, ...source]),
);

for (const [version, jQueryFor, name, make] of CASES) {
  test(`${name} behaves as unwrapped with each method of jQuery ${version}`, async (t) => {
    const server = createServer(({ url }, response) =>
      response.writeHead(url === '/user' ? 200 : 404).end('7'),
    );
    const { window } = new JSDOM('', { url: await serve(t, server) });
    t.after(() => window.close());
    const $ = jQueryFor(window);
    async function record(load, use) {
      const seen = [];
      function see(...values) {
        seen.push([this, ...values]);
        return 'seen';
      }
      const work = load($);
      const [{ status }] = await Promise.allSettled([use(work, see, $)]);
      await nextTurn();
      return { use: use.name, status, state: work.state(), seen: JSON.stringify(seen, stable) };
    }
    // jQuery 2 has no `catch`.
    for (const use of Object.values(USES).filter((each) => version > 2 || !`${each}`.includes('.catch'))) {
      const unwrapped = await record(make, use);
      assert.notEqual(unwrapped.state, 'pending');
      for (const wrap of Object.values(STACKS)) {
        lines.length = 0;
        assert.deepEqual(await record(wrap(make), use), unwrapped);
        assert.equal(lines.length, 1);
      }
    }
  });
}
