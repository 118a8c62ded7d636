import { type Browser, chromium } from 'playwright-core';

/** Headless, and with none of the browser's own network traffic. */
export function launchChromium(executablePath: string): Promise<Browser> {
  const args = [
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--disable-quic',
  ];
  return chromium.launch({ executablePath, args });
}
