// The operands of sync: a local folder, cairn:/path or PROFILE:/path.
import { existsSync } from "node:fs";
import { CairnError, quote } from "../../core/errors.js";
import { pathAfterScheme, SCHEME } from "../../core/scheme.js";
import { isSaved, profileRemedy } from "./profile-files.js";

export interface SyncSide {
  /** As the library takes it: a local folder, or cairn:/path. */
  readonly operand: string;
  readonly path: string;
  readonly isLocal: boolean;
  /** Undefined for the cluster that the flags and the environment choose. */
  readonly profile?: string;
}

const NAME_AND_REST = /^([\w-]+):(.*)$/s;

/** The saved profile whose name and a colon begin the text, if there is one. */
export function profileBefore(text: string): string | undefined {
  const [, name] = NAME_AND_REST.exec(text) ?? [];
  return name !== undefined && isSaved(name) ? name : undefined;
}

/** A local name may hold a colon too. Where either could be meant it refuses, since a sync may delete. */
export function syncSideOf(text: string): SyncSide {
  const path = pathAfterScheme(text);
  if (path !== undefined) return { operand: text, path, isLocal: false };
  const local = { operand: text, path: text, isLocal: true };
  const [, name, rest = ""] = NAME_AND_REST.exec(text) ?? [];
  if (name === undefined) return local;
  const [localName = ""] = text.split("/");
  const [isHere, isRooted] = [existsSync(localName), rest.startsWith("/")];
  const refusal = (problem: string): CairnError =>
    new CairnError("invalid", `${quote(text)} ${problem}, or write ${quote(`./${text}`)} for a local folder.`);

  if (!isSaved(name)) {
    if (isHere || !isRooted) return local;
    throw refusal(`looks like a path on another host, but there is no profile ${quote(name)}; ${profileRemedy()}`);
  }
  if (isHere && !isRooted) return local;
  if (isHere)
    throw refusal(`could be in the profile or in the folder ${quote(localName)}; run this elsewhere for the profile`);
  // An unset variable must not turn into the root.
  if (!isRooted || rest.startsWith("//")) throw refusal(`names a profile; put one slash in ${name}:/path`);
  return { operand: SCHEME + rest, path: rest, isLocal: false, profile: name };
}
