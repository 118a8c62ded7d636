// Where the time goes inside a library that you do not own. It needs `npm --prefix e2e ci`.
import { Lexer, marked, Parser, Renderer } from 'marked';
import { logTallies, tallyCalls, traceCalls } from '../../funlog.ts';

const markdown = '# Title\n\nSome *text* with a [link](/docs).\n\n- one\n- two\n\n'.repeat(200);

// marked ships minified, so its classes get their names back here.
const stops = Object.entries({ Lexer, Parser, Renderer }).map(([name, type]) =>
  traceCalls(type, tallyCalls({ name, periodicRatio: Infinity })),
);
marked.parse(markdown);
for (const stop of stops) stop();

logTallies({ table: true, sortBy: 'self', top: 6 });
