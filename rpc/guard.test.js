import test from "ava";
import { Keyring } from "#core/keyring.js";
import { Renewable } from "#core/renewable.js";
import { systemClock } from "#core/runtime.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { Doorkeeper } from "#rpc/doorkeeper.js";
import { guardRoutes } from "#rpc/guard.js";

/** The token is revoked while the handler works on the first request. */
async function answersOf(method, requests) {
  const keyring = new Keyring("0123456789abcdef", "the test");
  const credential = {};
  const doorkeeper = new Doorkeeper(new Renewable(keyring), { find: () => credential }, systemClock);
  async function* handle(incoming) {
    for await (const request of incoming) yield ((credential.revokedMs = 0), request);
  }
  const [route] = guardRoutes([{ kind: "stream", method, handle }], { [method.localName]: "read-only" }, doorkeeper);
  const answers = [];
  try {
    for await (const answer of route.handle(requests, { token: keyring.issue({ role: "admin", id: "a", name: "a" }) }))
      answers.push(answer);
  } catch (error) {
    answers.push(error.code);
  }
  return answers;
}

test("a revocation cuts a download at once, but an upload hears what became of its commit", async (t) => {
  t.deepEqual(await answersOf(FileStore.method.read, ["piece"]), ["denied"]);
  t.deepEqual(await answersOf(FileStore.method.upload, ["commit", "another"]), ["commit", "denied"]);
});
