import { lookup } from "node:dns/promises";
import { type Address, bareHost } from "../../core/address.js";
import { deferred, ignore } from "../../core/async.js";
import { systemClock } from "../../core/runtime.js";

const PATIENCE_MS = 250;

/**
 * For the whole process. A look-up cannot be called off, and Node runs only two at a time, so a slow name must never
 * have a second one under way.
 */
const underWay = new Map<string, Promise<void>>();
const lastFound = new Map<string, string[]>();

/**
 * A host's servers, as `IP:PORT`. If its look-up is slow or fails, they are the last that were found, or none. A slow
 * look-up goes on, for a later call.
 */
export async function serversAt({ host, port }: Address): Promise<string[]> {
  await (underWay.get(host) ?? lookUp(host));
  return (lastFound.get(host) ?? []).map((ip) => `${ip}:${port}`);
}

function lookUp(host: string): Promise<void> {
  const waited = deferred();
  const cancelTimer = systemClock.after(PATIENCE_MS, waited.resolve);
  underWay.set(host, waited.promise);
  void lookup(bareHost(host), { all: true })
    .then((found) => found.map(({ address }) => address))
    .then((ips) => lastFound.set(host, ips), ignore)
    .then(() => {
      underWay.delete(host);
      cancelTimer();
      waited.resolve();
    });
  return waited.promise;
}
