// A process that listens for each of some loopback ports, and holds every byte back for a time in each direction.
import { once } from "node:events";
import { connect, createServer } from "node:net";

/** Far more than any link here has under way, so that only the sender's own window limits it. */
const MAX_HELD_BYTES = 32 * 2 ** 20;

const [oneWayMs, ...targets] = JSON.parse(process.argv[2]);
let carriedBytes = 0;

function carry(source, destination) {
  const held = [];
  let heldBytes = 0;
  let timer;

  function deliver() {
    while (held[0]?.dueMs <= performance.now()) {
      const { bytes } = held.shift();
      heldBytes -= bytes?.length ?? 0;
      if (bytes) destination.write(bytes);
      else destination.end();
    }
    // Timers count whole milliseconds, so one may fire early.
    if (held.length > 0) timer ??= setTimeout(() => ((timer = undefined), deliver()), 1);
    if (heldBytes + destination.writableLength > MAX_HELD_BYTES) source.pause();
    else source.resume();
  }

  function hold(bytes) {
    held.push({ bytes, dueMs: performance.now() + oneWayMs });
    heldBytes += bytes?.length ?? 0;
    carriedBytes += bytes?.length ?? 0;
    deliver();
  }

  source.on("data", hold).on("end", hold);
  source.on("error", () => destination.destroy());
  destination.on("drain", deliver);
}

async function listenFor(port) {
  const options = { allowHalfOpen: true, noDelay: true };
  const server = createServer(options, (caller) => {
    const target = connect({ host: "127.0.0.1", port, ...options });
    carry(caller, target);
    carry(target, caller);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

process.on("disconnect", () => process.exit());
process.on("message", () => process.send(carriedBytes));
process.send(await Promise.all(targets.map(listenFor)));
