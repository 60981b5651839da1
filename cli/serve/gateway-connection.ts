import type { Command } from "commander";
import type { ContextOptions } from "../../client/connect.js";
import { credentialsOf } from "../../client/connection/credentials.js";
import { Renewable } from "../../core/renewable.js";
import { type Credentials, validateToken } from "../../rpc/credentials.js";
import type { Security } from "../../servers/host/security.js";
import { connectOptionsWith, tokenOf } from "../arguments/connect-options.js";
import type { ClientFlags } from "../arguments/flags.js";
import type { Reloader } from "./reloader.js";
import { type SecurityFlags, securityOf, trackAuthority } from "./security-files.js";

/** How a gateway calls the cluster. Its --tls-ca is about the cluster, and its certificate about its own ports. */
export function gatewayConnection(
  command: Command,
  reloader: Reloader,
): { options: ContextOptions; security: Security } {
  const flags = command.opts<ClientFlags & SecurityFlags>();
  const own = securityOf({ ...flags, tlsCa: undefined }, reloader);
  const token = reloader.track("token", [flags.tokenFile], () => {
    const given = tokenOf(command);
    validateToken(given);
    return given;
  });
  const ownToken = (): string | undefined => token.current ?? own.keyring?.current.issue({ role: "read-write" });
  const options = connectOptionsWith(command, "read-write", ownToken());
  const fixed = credentialsOf(options);
  const trust =
    flags.tlsCa === undefined ? fixed.trust && new Renewable(fixed.trust) : trackAuthority(flags.tlsCa, reloader);
  const credentials = Renewable.madeOf<Credentials>([token, own.keyring, trust], () => ({
    token: ownToken() ?? fixed.token,
    trust: trust?.current,
  }));
  return { options: { ...options, credentials }, security: { ...own, trust } };
}
