import type { Link } from "./link.js";

const IDLE_MS = 2000;
const MOST_FOR_EACH_SERVER = 32;

/** Connections whose calls have ended. A new one costs more than a small file does, and under TLS several times more. */
export class IdleLinks {
  /** Each with what takes it out, the latest last. */
  private readonly byAddress = new Map<string, { link: Link; remove: () => void }[]>();

  take(address: string): Link | undefined {
    const idle = this.byAddress.get(address)?.findLast(({ link }) => link.socket.writable);
    idle?.remove();
    return idle?.link;
  }

  keep(address: string, link: Link): void {
    const { socket } = link;
    const others = this.byAddress.get(address) ?? [];
    if (others.length >= MOST_FOR_EACH_SERVER || !socket.writable) return void socket.destroy();
    const timer = setTimeout(() => socket.destroy(), IDLE_MS);
    const remove = (): void => {
      clearTimeout(timer);
      socket.off("close", remove);
      others.splice(others.indexOf(idle), 1);
      if (others.length === 0) this.byAddress.delete(address);
    };
    const idle = { link, remove };
    socket.once("close", remove);
    others.push(idle);
    this.byAddress.set(address, others);
  }

  close(): void {
    for (const { link } of [...this.byAddress.values()].flat()) link.socket.destroy();
  }
}
