// A short tour: a call tree, a slow call, a masked secret, and the tally report at exit.
import { setTimeout as sleep } from 'node:timers/promises';
import { logCalls, tallyCalls } from '../funlog.ts';

const priceOf = tallyCalls((item: string) => (item === 'pen' ? 2 : 20), {
  name: 'priceOf',
  periodicRatio: Infinity,
});

@logCalls({ indent: true })
class Cart {
  items = ['pen', 'book', 'book'];

  total(): number {
    return this.items.reduce((sum, item) => sum + priceOf(item), 0);
  }

  async checkout(card: { holder: string; token: string }): Promise<{ paid: number; by: string }> {
    const paid = this.total();
    await this.charge(paid);
    return { paid, by: card.holder };
  }

  @logCalls({ level: 'warn', ifSlowerThanSec: 0.02, indent: true })
  async charge(amount: number): Promise<void> {
    await sleep(amount);
  }
}

await new Cart().checkout({ holder: 'Ada', token: 'tok_4242' });
