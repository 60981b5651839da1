import { connect } from "node:net";
import type { Address } from "../../core/address.js";
import { onAbort } from "../../core/async.js";
import { serversAt } from "./look-up.js";

/** Finds out why no session can be had. The C client reports every cause as a lost connection. */
export class Diagnosis {
  private readonly unresolved = new Set<string>();
  private readonly hangingUp = new Set<string>();

  constructor(private readonly hosts: readonly Address[]) {}

  /** A clause for a message, from what has been found so far. */
  get advice(): string {
    if (this.hangingUp.size > 0)
      return (
        `the server at ${[...this.hangingUp].join(", ")} accepts connections and closes them at once, as ZooKeeper ` +
        "does when a machine has too many; raise maxClientCnxns in zoo.cfg (60 by default) and restart ZooKeeper"
      );
    if (this.unresolved.size > 0)
      return `no address was found for ${[...this.unresolved].join(", ")}; check the name, and this machine's resolver`;
    return "check the address, and that most of its servers are running";
  }

  async run(signal: AbortSignal): Promise<void> {
    const examine = async ({ host, port }: Address): Promise<void> => {
      const servers = await serversAt({ host, port });
      if (servers.length === 0) this.unresolved.add(host);
      for (const server of servers)
        if (await hangsUp(server.slice(0, server.lastIndexOf(":")), port, signal))
          this.hangingUp.add(`${host}:${port}`);
    };
    await Promise.all(this.hosts.map(examine));
  }
}

/** A ZooKeeper that has room for the connection answers `srvr` in words, even without a quorum or if it is forbidden. */
function hangsUp(ip: string, port: number, signal: AbortSignal): Promise<boolean> {
  return new Promise((resolve) => {
    let accepted = false;
    const socket = connect({ host: ip, port }, () => ((accepted = true), socket.write("srvr")));
    const release = onAbort(signal, () => socket.destroy());
    socket.on("data", () => socket.destroy());
    // The close can overtake the news that the connection was made.
    socket.on("error", ({ code }: NodeJS.ErrnoException) => (accepted ||= code === "ECONNRESET" || code === "EPIPE"));
    socket.on("close", () => {
      release();
      resolve(accepted && socket.bytesRead === 0 && !signal.aborted);
    });
  });
}
