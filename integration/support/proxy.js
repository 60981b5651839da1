import { once } from "node:events";
import { connect, createServer } from "node:net";
import { freePort } from "./ports.js";

const DIRECTIONS = { both: ["up", "down"], up: ["up"], down: ["down"] };

/**
 * A loopback TCP proxy to `getTargetAddress()`, which is asked again for each connection.
 * "Up" is towards the target, and "down" is back to the caller.
 */
export async function startProxy(getTargetAddress) {
  const cutDirections = new Set();
  const flows = new Set();
  const connections = { made: 0, open: 0 };

  /** Carries bytes, and then the close, one way. A cut holds back both, so that neither side learns anything. */
  function carry(direction, source, destination) {
    const flow = {
      source,
      advance() {
        if (cutDirections.has(direction)) return;
        while (!destination.writableNeedDrain) {
          const bytes = source.destroyed ? null : source.read();
          if (bytes === null) break;
          if (destination.writable) destination.write(bytes);
        }
        if (source.readableEnded) destination.end();
        else if (source.destroyed) destination.destroySoon();
        if (source.destroyed && destination.destroyed) flows.delete(flow);
      },
    };
    flows.add(flow);
    for (const event of ["readable", "end", "close", "error"]) source.on(event, flow.advance);
    for (const event of ["drain", "close"]) destination.on(event, flow.advance);
  }

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (caller) => {
    const [, host, port] = /^(.+):(\d+)$/.exec(getTargetAddress() ?? "") ?? [];
    if (!host) return void caller.destroy();
    const target = connect({ host, port: Number(port), allowHalfOpen: true, noDelay: true });
    connections.made++;
    connections.open++;
    caller.once("close", () => connections.open--);
    carry("up", caller, target);
    carry("down", target, caller);
  });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");

  function reset() {
    for (const { source } of flows) source.destroy();
    flows.clear();
  }

  return {
    address: `127.0.0.1:${port}`,
    connections,
    /** Silently holds traffic, as a partition does. */
    cut(direction = "both") {
      for (const one of DIRECTIONS[direction]) cutDirections.add(one);
    },
    /** Delivers what was held. */
    heal() {
      cutDirections.clear();
      for (const flow of flows) flow.advance();
    },
    /** Drops the open connections, with whatever they held. */
    reset,
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      reset();
      await closed;
    },
  };
}
