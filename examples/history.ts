// The last few calls, kept in memory and shown only when something fails.
import { logCalls } from '../funlog.ts';

const LIMIT = 3;
const history: string[] = [];

// Lines are masked and bounded. The records of `onCall` are neither, and would keep their values alive.
function remember(line: string): void {
  history.push(line);
  if (history.length > LIMIT) history.shift();
}

const signIn = logCalls(
  function signIn(user: string, password: string): string {
    if (password.length < 6) throw new RangeError('too short');
    return `hello ${user}`;
  },
  { showReturnsOnly: true, logFunc: remember },
);

try {
  for (const user of ['ada', 'bob', 'cy']) signIn(user, 'hunter2');
  signIn('di', '1234');
} catch {
  console.log(history.join('\n'));
}
