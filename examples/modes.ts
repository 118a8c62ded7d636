// The same two calls under each mode of logCalls.
import { type LogCallsOptions, logCalls, logNote } from '../funlog.ts';

function divide(a: number, b: number): number {
  if (b === 0) throw new RangeError('division by zero');
  return a / b;
}

const modes: LogCallsOptions[] = [
  {},
  { showCallsOnly: true },
  { showReturnsOnly: true },
  { showTimingOnly: true },
  { showErrorsOnly: true },
  { ifSlowerThanSec: 10 },
];

for (const mode of modes) {
  logNote('With', mode);
  const logged = logCalls(divide, mode);
  logged(6, 3);
  try {
    logged(1, 0);
  } catch {
    // The error reaches the caller, logged or not.
  }
}
