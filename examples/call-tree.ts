// The call tree of a recursive function, and of two jobs that run at once.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { logCalls, logNote } from '../funlog.ts';

@logCalls({ indent: true })
class Site {
  countPages(depth: number): number {
    return depth === 0 ? 1 : 1 + 2 * this.countPages(depth - 1);
  }

  async build(page: string): Promise<number> {
    const html = await this.render(page);
    logNote('writing', page);
    return html.length;
  }

  async render(page: string): Promise<string> {
    await nextTurn();
    return `<h1>${page}</h1>`;
  }
}

const site = new Site();
site.countPages(2);
await Promise.all([site.build('home'), site.build('about')]);
