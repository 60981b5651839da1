import { randomBytes } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Keyring } from "#core/keyring.js";
import { Trust } from "#rpc/tls.js";
import { runProgram } from "./programs.js";

const MAKE_CERTIFICATES = fileURLToPath(new URL("../../deploy/make-certificates.sh", import.meta.url));

/** A secret, and certificates for these hosts from the documented script. `serverFlags` use the first host's. */
export async function makeSecurity(directory, hosts = ["127.0.0.1"]) {
  await runProgram(MAKE_CERTIFICATES, [directory, ...hosts]);
  const [secret, secretFile, tlsCa] = [
    randomBytes(32).toString("hex"),
    join(directory, "secret"),
    join(directory, "ca.pem"),
  ];
  await writeFile(secretFile, `${secret}\n`);
  const [keyring, ca] = [new Keyring(secret, "the test"), await readFile(tlsCa, "utf8")];
  const flagsFor = (host) => ({
    tlsCert: join(directory, `${host}.pem`),
    tlsKey: join(directory, `${host}.key`),
    tlsCa,
  });
  return {
    secret,
    keyring,
    ca,
    flagsFor,
    serverFlags: { secretFile, ...flagsFor(hosts[0]) },
    /** For a GrpcTransport. */
    credentials: (rights) => ({ token: rights && keyring.issue(rights), trust: new Trust(ca) }),
    /** For `connect`. */
    options: (rights) => ({ token: rights && keyring.issue(rights), tls: { ca } }),
    /** For the command. */
    env: (rights) => ({ CAIRN_TLS_CA: tlsCa, ...(rights && { CAIRN_TOKEN: keyring.issue(rights) }) }),
  };
}
