import { once } from "node:events";
import { createServer, type RequestListener, type Server, type ServerOptions } from "node:http";
import { createServer as createHttpsServer, Server as HttpsServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";
import { bareHost, parseAddress } from "../../core/address.js";
import { ignore } from "../../core/async.js";
import { systemCode } from "../../core/errors.js";
import type { Renewable } from "../../core/renewable.js";
import { cannotListen } from "../../rpc/listener.js";
import type { TlsIdentity } from "../../rpc/tls.js";

const MAX_WAITING = 64;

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
  identity: Renewable<TlsIdentity> | undefined,
  options: ServerOptions,
  respond: RequestListener,
): Promise<HttpListener> {
  const server = identity
    ? createHttpsServer({ ...identity.current, ...options, handshakeTimeout: options.headersTimeout }, respond)
    : createServer(options, respond);
  if (server instanceof HttpsServer) identity?.onRenewed((renewed) => server.setSecureContext(renewed));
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

/**
 * Answers a connection's requests one at a time, in order. Node starts pipelined requests at once, so a put could
 * otherwise land after the delete that was sent behind it.
 */
export function oneAtATimePerConnection(respond: RequestListener): RequestListener {
  const waiting = new WeakMap<Socket, number>();
  return (request, response) => {
    if (response.socket) return respond(request, response);
    const { socket } = request;
    const count = (change: number): number => {
      const total = (waiting.get(socket) ?? 0) + change;
      waiting.set(socket, total);
      return total;
    };
    if (count(1) > MAX_WAITING) socket.destroy();
    // On the next tick, because Node is still assigning the socket to the response.
    response.once("socket", () =>
      process.nextTick(() => {
        count(-1);
        if (!socket.destroyed) respond(request, response);
      }),
    );
  };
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
