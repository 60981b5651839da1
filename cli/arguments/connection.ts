import type { Command } from "commander";
import type { Context } from "../../client/connection/context.js";
import type { Cairn, ConnectOptions } from "../../client/types/types.js";
import { untilInterrupted } from "../terminal/interrupt.js";
import { connectOptionsOf } from "./flags.js";

export interface Connection {
  readonly cairn: Cairn;
  readonly context: Context;
  /** Aborts on Ctrl-C. */
  readonly signal: AbortSignal;
}

export async function withConnection(command: Command, use: (connection: Connection) => Promise<void>): Promise<void> {
  const signal = untilInterrupted();
  const { close, ...connection } = await openConnection(command, await connectOptionsOf(command), signal);
  try {
    await use(connection);
  } finally {
    await close();
  }
}

/** The library is imported only now, so that help and usage errors appear at once. */
export async function openConnection(
  command: Command,
  options: ConnectOptions,
  signal: AbortSignal,
): Promise<Connection & { close: () => Promise<void> }> {
  const [{ openContext }, { clientFor }] = await Promise.all([
    import("../../client/connect.js"),
    import("../../client/client.js"),
  ]);
  const { context, close } = await openContext({ ...options, signal, startsNoPrograms: command.name() !== "lock" });
  return { cairn: clientFor(context, close), context, signal, close };
}
