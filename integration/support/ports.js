import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";

// Below the range that outgoing connections draw from, so that a stopped server's port stays free.
const FIRST_PORT = 12_000;
const END_PORT = 32_000;
const ATTEMPTS = 200;

/**
 * A loopback TCP port that no other test will be given while this process lives. The claim is a UDP socket on the
 * same number, which other test processes run into and TCP servers do not.
 */
export async function freePort() {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = randomInt(FIRST_PORT, END_PORT);
    const claim = createSocket("udp4").bind(port, "127.0.0.1");
    if ((await listens(claim)) && (await isFreeForTcp(port))) {
      claim.unref();
      return port;
    }
    claim.close();
  }
  throw new Error(`Found no free port from ${FIRST_PORT} to ${END_PORT} in ${ATTEMPTS} attempts.`);
}

async function isFreeForTcp(port) {
  const server = createServer().listen(port, "127.0.0.1");
  if (!(await listens(server))) return false;
  await once(server.close(), "close");
  return true;
}

function listens(socket) {
  return once(socket, "listening").then(
    () => true,
    () => false,
  );
}

/** For hosts that use the usual ports. It takes Linux, where all of 127.0.0.0/8 is loopback. */
export function ownLoopbackAddresses(count) {
  const subnet = `127.${randomInt(1, 255)}.${randomInt(255)}`;
  return Array.from({ length: count }, (_, index) => `${subnet}.${index + 1}`);
}
