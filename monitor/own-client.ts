import { clientFor } from "../client/client.js";
import { openContext } from "../client/connect.js";
import type { Cairn } from "../client/types/types.js";
import { onAbort } from "../core/async.js";
import { Renewable } from "../core/renewable.js";
import type { Credentials } from "../rpc/credentials.js";

const TIMEOUT_MS = 30_000;

/** The library for one HTTP request, through the nameserver that serves it. It is closed when the signal aborts. */
export async function connectFor(nameserver: string, credentials: Credentials, signal: AbortSignal): Promise<Cairn> {
  const options = { nameserver, credentials: new Renewable(credentials), timeoutMs: TIMEOUT_MS, signal };
  const { context, close } = await openContext(options);
  onAbort(signal, () => void close());
  return clientFor(context, close);
}
