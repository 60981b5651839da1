import type { Logger } from "../../core/runtime.js";
import { DEFAULT_PORTS } from "../../core/values/addresses.js";
import type { Monitor } from "../../monitor/monitor.js";
import { openBeside } from "../../servers/host/http-listener.js";
import { checkMayListen, type Security } from "../../servers/host/security.js";

export interface HttpFlags {
  listen: string;
  http?: string;
  security: Security;
}

/** Opens the HTTP port. Without --http only `dev` has one: its usual port, or a free one if that is taken. */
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

  // Checked here, so that a refusal names the --listen address and not the one derived from it.
  checkMayListen(listen, security);
  return openBeside(listen, DEFAULT_PORTS.nameserverHttp, openAt);
}
