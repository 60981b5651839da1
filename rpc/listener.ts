import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { createServer as createTlsServer, Server as TlsServer } from "node:tls";
import type { DescMethod } from "@bufbuild/protobuf";
import { bareHost, parseAddress } from "../core/address.js";
import { deferred, ignore } from "../core/async.js";
import { CairnError, messageOf, systemCode } from "../core/errors.js";
import type { Renewable } from "../core/renewable.js";
import { Batch } from "../proto/gen/cairn/v1/batch_pb.js";
import { serveBatches } from "./batch/serve.js";
import { FrameKind } from "./data-channel/frames.js";
import { serveDataChannel } from "./data-channel/serve.js";
import { DEFAULT_LINK_TIMEOUT_MS } from "./grpc-options.js";
import { startGrpcServer } from "./grpc-server.js";
import { routesOf } from "./service.js";
import type { TlsIdentity } from "./tls.js";
import { pathOf, type Route } from "./transport.js";

export interface Listener {
  /** With the port that was picked, if 0 was asked for. */
  readonly address: string;
  /** Starts answering. Calls that arrive before this wait for it. */
  serve(routes: readonly Route[]): void;
  close(): void;
}

/**
 * One port for gRPC and the data channel, told apart by a connection's first byte. It binds first and takes its
 * routes later, because a server has to know its own address to start.
 */
export async function listen(
  address: string,
  methods: readonly DescMethod[],
  linkTimeoutMs = DEFAULT_LINK_TIMEOUT_MS,
  identity?: Renewable<TlsIdentity>,
): Promise<Listener> {
  const { host, port } = parseAddress(address);
  const routing = deferred<ReadonlyMap<string, Route>>();
  const grpc = startGrpcServer([...methods, Batch.method.exchange], routing.promise, linkTimeoutMs);
  const sockets = new Set<Socket>();
  const track = (socket: Socket): void => void sockets.add(socket.once("close", () => sockets.delete(socket)));
  const dataServer = { routing: routing.promise, linkTimeoutMs, track };

  function dispatch(socket: Socket): void {
    socket.on("error", ignore).setTimeout(linkTimeoutMs, () => socket.destroy());
    socket.once("data", (bytes: Buffer) => {
      socket.setTimeout(0);
      if ((bytes[0] as FrameKind) === FrameKind.Open) return void serveDataChannel(socket, bytes, dataServer);
      socket.pause().unshift(bytes);
      grpc.accept(socket);
    });
  }

  const server = identity
    ? createTlsServer(
        { ...identity.current, ALPNProtocols: ["h2"], handshakeTimeout: linkTimeoutMs, noDelay: true },
        (socket) => (socket.alpnProtocol === "h2" ? grpc.accept(socket.on("error", ignore)) : dispatch(socket)),
      ).on("tlsClientError", (_, socket) => socket.destroy())
    : createServer({ noDelay: true }, dispatch);
  if (server instanceof TlsServer) identity?.onRenewed((renewed) => server.setSecureContext(renewed));
  server.on("connection", track);
  await once(server.listen(port, bareHost(host)), "listening").catch((error: unknown) => {
    throw cannotListen(address, error);
  });
  // Running out of file descriptors fails one connection, and must not end the process.
  server.on("error", ignore);

  return {
    address: `${host}:${(server.address() as AddressInfo).port}`,
    serve(routes) {
      const all = [...routes, ...routesOf(Batch, { exchange: serveBatches(routes) })];
      routing.resolve(new Map(all.map((route) => [pathOf(route.method), route])));
    },
    close() {
      server.close();
      grpc.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

const CAUSES: Record<string, string> = {
  EADDRINUSE: "the port is in use; stop what is using it or choose another port",
  EADDRNOTAVAIL: "that is not an address of this machine",
  EACCES: "permission was denied; choose a port above 1023",
};

export function cannotListen(address: string, error: unknown): CairnError {
  const cause = CAUSES[systemCode(error) ?? ""] ?? messageOf(error);
  return new CairnError("invalid", `Cannot listen on ${address}: ${cause}.`, { cause: error });
}
