import { once } from "node:events";
import { createServer, type RequestListener, type Server, type ServerOptions } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import { bareHost, parseAddress } from "../../core/address.js";
import { ignore } from "../../core/async.js";
import { systemCode } from "../../core/errors.js";
import { cannotListen } from "../../rpc/listener.js";
import type { TlsIdentity } from "../../rpc/tls.js";

export interface HttpListener {
  readonly server: Server;
  /** With the port that was picked. */
  readonly address: string;
  /** With no final "/". */
  readonly url: string;
  /** Cuts every connection. */
  readonly close: () => void;
}

/** With an identity it speaks HTTPS. */
export async function openHttpListener(
  address: string,
  identity: TlsIdentity | undefined,
  options: ServerOptions,
  respond: RequestListener,
): Promise<HttpListener> {
  const server = identity
    ? createHttpsServer({ ...identity, ...options, handshakeTimeout: options.headersTimeout }, respond)
    : createServer(options, respond);
  const { host, port } = parseAddress(address);
  await once(server.listen(port, bareHost(host)), "listening").catch((error: unknown) => {
    throw cannotListen(address, error);
  });
  // Running out of file descriptors fails one connection, and must not end the process.
  server.on("error", ignore);
  // Unlike closeAllConnections, this also reaches those that have not finished a TLS handshake.
  const sockets = new Set<Socket>();
  server.on("connection", (socket: Socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));

  const bound = `${host}:${(server.address() as AddressInfo).port}`;
  function close(): void {
    server.close();
    for (const socket of sockets) socket.destroy();
  }
  return { server, address: bound, url: `${identity ? "https" : "http"}://${bound}`, close };
}

/** Opens one of the extra ports of `dev` on the nameserver's host: the usual port, or a free one if that is taken. */
export function openBeside<T>(listen: string, usualPort: number, openAt: (address: string) => Promise<T>): Promise<T> {
  const { host, port } = parseAddress(listen);
  if (port === 0 || port === usualPort) return openAt(`${host}:0`);
  return openAt(`${host}:${usualPort}`).catch((error: Error) => {
    if (systemCode(error.cause) !== "EADDRINUSE") throw error;
    return openAt(`${host}:0`);
  });
}
