import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { connect } from "node:net";
import { connect as connectSecurely } from "node:tls";
import { bareHost, parseAddress } from "../../../core/address.js";
import { abortable } from "../../../core/async.js";
import { messageOf, systemCode, UnknownMethod } from "../../../core/errors.js";
import { Machine } from "../../../proto/gen/cairn/v1/machine_pb.js";
import type { Credentials } from "../../../rpc/credentials.js";
import { GrpcTransport } from "../../../rpc/grpc-transport.js";
import { clientOf } from "../../../rpc/service.js";
import type { Trust } from "../../../rpc/tls.js";
import type { Sighting } from "./findings.js";

const TIMEOUT_MS = 3000;

/** Goes as far as it can: the name, the port, the certificate, and what the server says of itself. */
export async function lookAt(server: Pick<Sighting, "address" | "role">, credentials: Credentials): Promise<Sighting> {
  const { address, role } = server;
  const { host, port } = parseAddress(address);
  const nameFailure = await failureOf(lookup(bareHost(host)));
  if (nameFailure) return { ...server, nameFailure };
  const socket = connect({ host: bareHost(host), port });
  const portFailure = await failureOf(once(socket, "connect"));
  socket.on("error", () => undefined).destroy();
  if (portFailure || role === "ZooKeeper server") return { ...server, portFailure };
  const certificateExpiresMs = credentials.trust && (await certificateExpiryAt(address, credentials.trust));
  return { ...server, certificateExpiresMs, ...(await askAbout(address, credentials)) };
}

function failureOf(work: Promise<unknown>): Promise<string | undefined> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  return abortable(work, signal).then(
    () => undefined,
    (error: unknown) =>
      signal.aborted ? `no answer in ${TIMEOUT_MS / 1000} s` : (systemCode(error) ?? messageOf(error)),
  );
}

async function certificateExpiryAt(address: string, trust: Trust): Promise<number | undefined> {
  // Nothing is sent on this connection, and a certificate that has expired must be seen too.
  const socket = connectSecurely({ ...trust.optionsFor(address), rejectUnauthorized: false });
  const failure = await failureOf(once(socket, "secureConnect"));
  const expiresMs = failure ? undefined : Date.parse(socket.getPeerCertificate().valid_to);
  socket.on("error", () => undefined).destroy();
  return expiresMs;
}

async function askAbout(address: string, credentials: Credentials): Promise<Partial<Sighting>> {
  const transport = new GrpcTransport(TIMEOUT_MS, credentials);
  try {
    const askedAtMs = Date.now();
    const { release, wallMs, descriptorLimit, disk } = await clientOf(transport, Machine, address).describe(
      {},
      { timeoutMs: TIMEOUT_MS },
    );
    // It read its clock at some moment between the question and the answer.
    const skewMs = Number(wallMs) - Math.min(Math.max(Number(wallMs), askedAtMs), Date.now());
    return { release, skewMs, descriptorLimit: Number(descriptorLimit) || undefined, disk };
  } catch (error) {
    return error instanceof UnknownMethod ? { release: "the first release" } : { callFailure: messageOf(error) };
  } finally {
    transport.close();
  }
}
