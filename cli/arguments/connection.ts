import type { Command } from "commander";
import type { Context } from "../../client/connection/context.js";
import type { Cairn } from "../../client/types/types.js";
import { untilInterrupted } from "../terminal/interrupt.js";
import { connectOptionsOf } from "./flags.js";

export interface Connection {
  readonly cairn: Cairn;
  readonly context: Context;
  /** Aborts on Ctrl-C. */
  readonly signal: AbortSignal;
}

/** The library is imported only now, so that help and usage errors appear at once. */
export async function withConnection(command: Command, use: (connection: Connection) => Promise<void>): Promise<void> {
  const signal = untilInterrupted();
  const [{ openContext }, { clientFor }] = await Promise.all([
    import("../../client/connect.js"),
    import("../../client/client.js"),
  ]);
  const { context, close } = await openContext({
    ...(await connectOptionsOf(command)),
    signal,
    startsNoPrograms: command.name() !== "lock",
  });
  try {
    await use({ cairn: clientFor(context, close), context, signal });
  } finally {
    await close();
  }
}
