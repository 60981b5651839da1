import { chromium } from "playwright-core";
import { findChromium } from "../../scripts/system-packages.js";

const STAY_OFFLINE = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--disable-quic",
];

export function launchBrowser() {
  const executablePath = findChromium();
  if (!executablePath) throw new Error("Chromium was not found; install it, or set CHROMIUM to its path.");
  // It does not know the tests' certificate authority. Playwright's own switch misses a download on a new connection.
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--ignore-certificate-errors", ...STAY_OFFLINE] });
}

/** A tab in a profile of its own. `faults` gathers exceptions and breaches of policy, and `urls` all that it requests. */
export async function openPage(browser, url, options = {}) {
  const context = await browser.newContext({ locale: "en-GB", ...options });
  const page = await context.newPage();
  const [faults, urls] = [[], []];
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on(
    "console",
    (message) => /Content.Security.Policy|Trusted/.test(message.text()) && faults.push(message.text()),
  );
  page.on("request", (request) => urls.push(request.url()));
  const response = await page.goto(url);
  return { page, faults, urls, headers: response.headers() };
}
