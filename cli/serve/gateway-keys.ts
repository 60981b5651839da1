// The S3 gateway's keys: those that the flags give, and the one that `dev` makes for itself.
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Context } from "../../client/connection/context.js";
import { CairnError, quote } from "../../core/errors.js";
import type { Renewable } from "../../core/renewable.js";
import type { Runtime } from "../../core/runtime.js";
import { DEFAULT_PORTS } from "../../core/values/addresses.js";
import { writeFileDurably } from "../../disk/durable.js";
import type { Keys } from "../../gateway/auth/key-finder.js";
import { AccessKey, keysById, parseKeys } from "../../gateway/auth/keys.js";
import { type GatewayComponent, serveGateway } from "../../servers/gateway.js";
import type { GatewayFlags } from "../../servers/host/flags.js";
import { openBeside } from "../../servers/host/http-listener.js";
import type { Teardown } from "../../servers/host/teardown.js";
import { readSetting } from "../arguments/secrets.js";
import type { Reloader } from "./reloader.js";

const DEV_KEYS_FILE = "s3-keys";

export interface KeyFlags {
  accessKey?: string;
  secretKey?: string;
  keysFile?: string;
}

export interface DevGatewayFlags extends Omit<GatewayFlags, "stopTimeout"> {
  dir: string;
  gateway?: string;
}

export interface DevGateway {
  readonly gateway: GatewayComponent;
  /** The key to print at start-up. It is set only if `dev` uses its own key, which the user would not know. */
  readonly shown: AccessKey | undefined;
}

/** A file with no key is a mistake only at the start of a gateway that has no others. Later it revokes the last one. */
export function trackKeys(flags: KeyFlags, reloader: Reloader, { mayStartEmpty = false } = {}): Renewable<Keys> {
  return reloader.track<Keys>("keys file", [flags.keysFile], (old) =>
    givenKeys(flags, mayStartEmpty || old !== undefined),
  );
}

function givenKeys({ accessKey, secretKey, keysFile }: KeyFlags, mayBeEmpty: boolean): Keys {
  if ((accessKey === undefined) !== (secretKey === undefined))
    throw new CairnError("invalid", "--access-key and --secret-key go together; give both.");
  const pair = accessKey === undefined ? [] : [new AccessKey(accessKey, secretKey ?? "", { role: "read-write" })];
  const listed =
    keysFile === undefined ? [] : parseKeys(readSetting("--keys-file", keysFile), quote(keysFile), { mayBeEmpty });
  return keysById([...pair, ...listed]);
}

/** Starts the gateway of `dev`. Without given keys it uses those in its directory, and creates one the first time. */
export async function serveDevGateway(
  runtime: Runtime,
  context: Context,
  teardown: Teardown,
  flags: DevGatewayFlags,
  given: Renewable<Keys>,
  reloader: Reloader,
): Promise<DevGateway> {
  const keysFile = given.current.size > 0 ? undefined : await ownKeysFile(flags.dir);
  const keys = keysFile === undefined ? given : trackKeys({ keysFile }, reloader, { mayStartEmpty: true });
  const serveAt = (listen: string): Promise<GatewayComponent> =>
    serveGateway(runtime, context, teardown, { ...flags, listen, stopTimeout: 0 }, keys);
  const gateway = await (flags.gateway
    ? serveAt(flags.gateway)
    : openBeside(flags.listen, DEFAULT_PORTS.gateway, serveAt));
  return { gateway, shown: keys === given ? undefined : [...keys.current.values()][0] };
}

async function ownKeysFile(directory: string): Promise<string> {
  const file = join(directory, DEV_KEYS_FILE);
  const [id, secret] = [randomBytes(8).toString("hex").toUpperCase(), randomBytes(20).toString("hex")];
  if (!existsSync(file)) await writeFileDurably(file, `CAIRN${id} ${secret} role=read-write\n`, 0o600);
  return file;
}
