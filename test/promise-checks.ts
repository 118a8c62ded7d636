// A program that checks what callers see of a cached promise. It runs on each build of funlog.
export const promiseChecks = (library) => `
  const funlog = await import('${library}');
  funlog.configure({ logFunc() {} });
  funlog.logTalliesOnExit(false);
  const reported = [];
  process.on('unhandledRejection', (reason) => reported.push(reason));
  const stacks = {
    one: funlog.tallyCalls,
    two: (fn) => funlog.logCalls(funlog.tallyCalls(fn), { ifSlowerThanSec: 1, alwaysShowErrors: true }),
  };
  for (const [name, wrap] of Object.entries(stacks)) {
    for (const prepare of [Object, Object.freeze]) {
      const cached = prepare(Promise.resolve(7));
      const get = wrap((promise) => promise);
      const first = get(cached);
      const isSame = first === get(cached) && (await first) === 7 && first === get(cached);
      const [ignored, caught] = ['ignored', 'caught'].map((reason) => prepare(Promise.reject(reason)));
      get(ignored), get(ignored);
      get(caught), get(caught).catch(() => {});
      const fail = wrap(async (reason) => { throw reason; });
      fail('async'), fail('caught').catch(() => {});
      await new Promise(setImmediate);
      const keys = [cached, first].flatMap(Reflect.ownKeys).length;
      console.log(name, prepare.name, isSame, keys + ' keys', reported.splice(0).join());
    }
  }`;
export const PROMISE_RESULTS = ['one Object', 'one freeze', 'two Object', 'two freeze']
  .map((title) => `${title} true 0 keys ignored,async\n`)
  .join('');
