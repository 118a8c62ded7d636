// A script that says how long each of its commands took.
import { execFileSync } from 'node:child_process';
import { logCalls } from '../funlog.ts';

class Shell {
  @logCalls({ level: 'warn', showTimingOnly: true })
  static run(command: string, ...args: string[]): void {
    execFileSync(command, args, { stdio: 'inherit' });
  }
}

Shell.run(process.execPath, '--print', '6 * 7');
Shell.run(process.execPath, '--print', '"built".toUpperCase()');
