// Connects to the clusters that the sides of a sync are in, and to no other.
import type { Command } from "commander";
import { inCluster, type Role, SideError } from "../../client/folders/side-error.js";
import { hasCode, quote } from "../../core/errors.js";
import { type Connection, openConnection } from "../arguments/connection.js";
import { connectOptionsOf } from "../arguments/flags.js";
import { noteProfile } from "../arguments/profile-note.js";
import type { SyncSide } from "../arguments/sync-sides.js";
import { untilInterrupted } from "../terminal/interrupt.js";

/** Both are the same connection, unless the sides name different clusters. */
export async function withSyncConnections(
  command: Command,
  from: SyncSide,
  to: SyncSide,
  use: (source: Connection, destination: Connection) => Promise<void>,
): Promise<void> {
  const signal = untilInterrupted();
  const profiles = { source: (from.isLocal ? to : from).profile, destination: (to.isLocal ? from : to).profile };
  const apart = profiles.source !== profiles.destination;
  const closers: (() => Promise<void>)[] = [];
  async function open(role: Role): Promise<Connection> {
    try {
      const connection = await openConnection(
        command,
        await connectOptionsOf(command, "admin", profiles[role]),
        signal,
      );
      closers.push(connection.close);
      return connection;
    } catch (error) {
      throw apart ? inCluster(role, error) : error;
    }
  }
  try {
    const source = await open("source");
    await use(source, apart ? await open("destination") : source);
  } catch (error) {
    const isOfOneSide = error instanceof SideError;
    const profile = isOfOneSide ? profiles[error.role] : apart ? undefined : profiles.source;
    // A full local disk is no fault of the profile's.
    const anyFailure = isOfOneSide || hasCode(error, "not_found") || (hasCode(error, "no_space") && !to.isLocal);
    if (profile !== undefined) noteProfile(`with the profile ${quote(profile)}`, { anyFailure });
    throw error;
  } finally {
    await Promise.all(closers.map((close) => close()));
  }
}
