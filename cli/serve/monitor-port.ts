import type { Logger } from "../../core/runtime.js";
import type { Monitor } from "../../monitor/monitor.js";
import { openBeside } from "../../servers/host/http-listener.js";
import { checkMayListen, type Security } from "../../servers/host/security.js";

const DEV_PORT = 7480;

export interface HttpFlags {
  listen: string;
  http?: string;
  security: Security;
}

/** Without --http only `dev` serves HTTP, and it gives way to whatever has its usual port. */
export async function monitorFor(
  role: string,
  { listen, http, security }: HttpFlags,
  log: Logger,
  stopping: AbortSignal,
): Promise<Monitor | undefined> {
  if (http === undefined && role !== "dev") return undefined;
  const { openMonitor } = await import("../../monitor/monitor.js");
  const openAt = (address: string): Promise<Monitor> => openMonitor(address, security, log, stopping);
  if (http !== undefined) return openAt(http);

  // First, so that a refusal names the address that was given.
  checkMayListen(listen, security);
  return openBeside(listen, DEV_PORT, openAt);
}
