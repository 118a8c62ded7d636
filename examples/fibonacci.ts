// Recursion counts once: neither total in the report at exit exceeds the time on the clock.
import { formatDuration, tallyCalls } from '../funlog.ts';

const sleep = tallyCalls(function sleep(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
});

// Inside a named function expression its own name means the unwrapped function, so this is an arrow.
const fibonacci: (n: number) => number = tallyCalls(
  (n) => {
    if (n <= 1) return n;
    sleep(1);
    return fibonacci(n - 1) + fibonacci(n - 2);
  },
  { name: 'fibonacci' },
);

const start = performance.now();
const result = fibonacci(12);
console.log(`fibonacci(12) = ${result}, in ${formatDuration((performance.now() - start) / 1000)}`);
