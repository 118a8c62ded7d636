// A script that says how long each of its commands took.
import { execFileSync } from 'node:child_process';
import { logCalls } from '../funlog.ts';

class Shell {
  @logCalls({ level: 'warn', showTimingOnly: true })
  run(command: string, ...args: string[]): void {
    execFileSync(command, args, { stdio: 'inherit' });
  }
}

const shell = new Shell();
shell.run(process.execPath, '--print', '6 * 7');
shell.run(process.execPath, '--print', '"built".toUpperCase()');
