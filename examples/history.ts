// The last few calls, kept in memory and shown only when something fails.
import { formatCall, logCalls } from '../funlog.ts';

const LIMIT = 3;
const history: string[] = [];

const parse = logCalls(JSON.parse, {
  logFunc: () => {},
  showErrorsOnly: true,
  onCall({ name, args, failed }) {
    // As text, since a record holds the raw arguments and would keep them alive.
    history.push(`${formatCall(name, args)} ${failed ? 'failed' : 'ok'}`);
    if (history.length > LIMIT) history.shift();
  },
});

try {
  for (const text of ['1', '[2]', '[3]', '[4]', '[oops']) parse(text);
} catch {
  console.log(history.join('\n'));
}
