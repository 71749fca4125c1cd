import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { eventually } from '../support/cache.js';
import { findProgram, hasProgram } from '../support/servers/programs.js';

export const hasChromium = hasProgram('chromium', 'the browser tests');

/** Names under .test reach this machine as plain HTTP sites, which get no Sec-Fetch-Site. No other name resolves. */
const ARGS = ['--no-proxy-server', '--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];

/** Call it inside a describe. It returns a function that opens a page, which notes its requests and its errors. */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findProgram('chromium'), args: ARGS });
  });
  afterAll(() => browser?.close());
  return async (url, options = {}) => {
    const context = await browser.newContext(options);
    onTestFinished(() => context.close());
    await context.addInitScript(pollFaster);
    const page = await context.newPage();
    const origins = new Set();
    const errors = [];
    page.on('request', (request) => origins.add(new URL(request.url()).origin));
    page.on('pageerror', (error) => errors.push(error.message));
    page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && errors.push(message.text()));
    await page.goto(url);
    const shows = (selector, text) => eventually(async () => expect(await page.innerText(selector)).toMatch(text));
    return { page, origins, errors, shows };
  };
}

function pollFaster() {
  const { setTimeout } = globalThis;
  globalThis.setTimeout = (callback, delay) => setTimeout(callback, Math.min(delay, 100));
}

/** Presses Tab until the element has the focus, and checks that the focus can be seen. */
export async function tabTo(page, selector) {
  const target = page.locator(selector);
  for (let presses = 0; presses < 30; presses++) {
    await page.keyboard.press('Tab');
    if (!(await target.evaluate((element) => element === document.activeElement))) continue;
    expect(await target.evaluate((element) => getComputedStyle(element).outlineStyle)).toBe('solid');
    return;
  }
  throw new Error(`Tab does not reach ${selector}`);
}

/** Nothing sticks out sideways, the page follows the color scheme, and all text has WCAG's contrast of 4.5. */
export async function expectReadable(page, colorScheme) {
  await page.emulateMedia({ colorScheme });
  expect(await page.evaluate(measure)).toEqual({ overflow: 0, isDark: colorScheme === 'dark', faint: [] });
}

function measure() {
  const luminance = (color) => {
    const linear = (part) => (part <= 10 ? part / 3295 : ((part / 255 + 0.055) / 1.055) ** 2.4);
    const [red, green, blue] = color.match(/[\d.]+/g).map(linear);
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  const behind = (element) => {
    const { backgroundColor } = getComputedStyle(element);
    return backgroundColor === 'rgba(0, 0, 0, 0)' ? behind(element.parentElement) : luminance(backgroundColor);
  };
  const isFaint = (element) => {
    const pair = [luminance(getComputedStyle(element).color) + 0.05, behind(element) + 0.05];
    return Math.max(...pair) / Math.min(...pair) < 4.5;
  };
  const hasText = (element) => [...element.childNodes].some((node) => node.nodeType === 3 && node.data.trim());
  const texts = [...document.body.querySelectorAll('*')].filter((each) => each.checkVisibility() && hasText(each));
  return {
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    isDark: behind(document.body) < 0.5,
    faint: texts.filter(isFaint).map((element) => element.textContent),
  };
}
