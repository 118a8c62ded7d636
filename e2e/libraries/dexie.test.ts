// The `then` of Dexie's promise is a getter. Inside a transaction, Dexie also replaces the global `Promise`.
import 'fake-indexeddb/auto';
import assert from 'node:assert/strict';
import { test } from 'node:test';
import Dexie from 'dexie';
import { logCalls } from '../../funlog.ts';
import { assertLines, lines } from '../../test/support/harness.ts';

function openShop(t) {
  const db = new Dexie('shop');
  db.version(1).stores({ users: 'id' });
  t.after(() => db.delete());
  return db;
}

for (const followPromiseLike of [true, false]) {
  const log = (fn) => logCalls(fn, { name: 'add', followPromiseLike, showReturnsOnly: true });

  test(`a call is marked, with followPromiseLike: ${followPromiseLike}`, async (t) => {
    const db = openShop(t);
    const add = log((id) => db.users.add({ id }));
    assert.equal(await add(1), 1);
    await assert.rejects(async () => await add(1), { name: 'ConstraintError' });
    assertLines(...Array(2).fill('⏱ Call to add(1) took 0ns: DexiePromise (not awaited)'));
  });

  test(`a transaction commits or rolls back, with followPromiseLike: ${followPromiseLike}`, async (t) => {
    const db = openShop(t);
    const add = log((id) => db.users.add({ id }));
    const addAsync = log(async (id) => await db.users.add({ id }));
    const addAll = (first, second, third) =>
      db.transaction('rw', db.users, async () => [
        await add(first),
        await addAsync(second),
        await add(third),
      ]);
    assert.deepEqual(await addAll(1, 2, 3), [1, 2, 3]);
    await assert.rejects(async () => await addAll(4, 5, 1), { name: 'ConstraintError' });
    assert.deepEqual(await db.users.toCollection().primaryKeys(), [1, 2, 3]);
    assert.deepEqual(
      lines.map((line) => line.split(' ')[1]),
      [...Array(5).fill('Call'), 'Exception:'],
    );
  });
}
