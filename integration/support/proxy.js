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
  /** Resolves to whether the caller at this local port is cut off. */
  let isCallerCut;
  const connections = { made: 0, open: 0 };

  /** Carries bytes, and then the close, one way. A cut holds back both, so that neither side learns anything. */
  function carry(direction, source, destination, callerPort) {
    const flow = {
      source,
      callerPort,
      callerCut: false,
      advance() {
        if (cutDirections.has(direction) || flow.callerCut) return;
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
    if (isCallerCut) void judge(flow);
    for (const event of ["readable", "end", "close", "error"]) source.on(event, flow.advance);
    for (const event of ["drain", "close"]) destination.on(event, flow.advance);
  }

  /** The flow is held until the answer comes. */
  async function judge(flow) {
    const check = isCallerCut;
    flow.callerCut = true;
    const isCut = await check(flow.callerPort);
    if (check === isCallerCut) Object.assign(flow, { callerCut: isCut }).advance();
  }

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (caller) => {
    const [, host, port] = /^(.+):(\d+)$/.exec(getTargetAddress() ?? "") ?? [];
    if (!host) return void caller.destroy();
    const target = connect({ host, port: Number(port), allowHalfOpen: true, noDelay: true });
    connections.made++;
    connections.open++;
    caller.once("close", () => connections.open--);
    carry("up", caller, target, caller.remotePort);
    carry("down", target, caller, caller.remotePort);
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
    /** Cuts only the connections, open or to come, whose callers' ports pass this check. */
    cutCallers(check) {
      isCallerCut = check;
      for (const flow of flows) void judge(flow);
    },
    /** Delivers what was held. */
    heal() {
      cutDirections.clear();
      isCallerCut = undefined;
      for (const flow of flows) Object.assign(flow, { callerCut: false }).advance();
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
