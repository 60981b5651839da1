import { Client, credentials } from "@grpc/grpc-js";
import { pathOf } from "#rpc/transport.js";

const DEADLINE_MS = 30_000;
const asIs = (bytes) => bytes;

/** Sends any bytes as a method's messages, and resolves to the call's gRPC status. */
export function rawCaller(t, address) {
  const client = new Client(address, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  t.teardown(() => client.close());
  return (method, messages) =>
    new Promise((resolve) => {
      const call = client.makeBidiStreamRequest(pathOf(method), asIs, asIs, { deadline: Date.now() + DEADLINE_MS });
      call
        .on("status", resolve)
        .on("error", () => {})
        .resume();
      for (const message of messages) call.write(Buffer.from(message));
      call.end();
    });
}
