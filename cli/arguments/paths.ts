// Paths in the cluster, as people type them.
import { existsSync } from "node:fs";
import { CairnError, quote } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import { pathAfterScheme, SCHEME } from "../../core/scheme.js";
import { warn } from "../terminal/output.js";

const LOOKS_LOCAL = /^(\.|\.\.|~)(\/|$)/;
/** As in s3://bucket, or the host:/path of scp and rclone. */
const LOOKS_REMOTE = /^[\w.@-]+:\//;
const HAS_DOTS_OR_GAP = /\/(\.\.?(\/|$)|\/)/;

export function hasScheme(text: string): boolean {
  return text.startsWith(SCHEME);
}

/** A pattern, or a bound, which need not be a valid path. */
export function clusterPattern(text: string): string {
  return pathAfterScheme(text) ?? (text.startsWith("/") ? text : `/${text}`);
}

export function clusterPath(text: string): string {
  // An unset shell variable must not turn into the root.
  if (text === "") throw new CairnError("invalid", "The path is empty; name a file.");
  const path = clusterPattern(text);
  validatePath(path);
  return path;
}

/** A path to write to. `remedy` is for someone who meant a local one. */
export function destinationPath(text: string, remedy = 'begin the path with "/"'): string {
  const path = clusterPath(text);
  if (hasScheme(text) && LOOKS_LOCAL.test(text.slice(SCHEME.length)))
    throw new CairnError(
      "invalid",
      `The cluster has no current folder or home; write ${quote(text)} from "${SCHEME}/".`,
    );
  if (LOOKS_LOCAL.test(text))
    throw new CairnError("invalid", `${quote(text)} looks local, but this destination is in the cluster; ${remedy}.`);
  if (!hasScheme(text) && LOOKS_REMOTE.test(text)) throw elsewhere(text);
  if (HAS_DOTS_OR_GAP.test(path))
    warn(
      `${quote(path)} is taken as it is written: ".", ".." and "//" stay in the name, and no folder download can fetch it.`,
    );
  return path;
}

/** A path on this machine. `remedy` is for someone who meant one in the cluster. */
export function localPath(text: string, remedy: string): string {
  if (text === "") throw new CairnError("invalid", "The local path is empty; name a file.");
  if (hasScheme(text))
    throw new CairnError("invalid", `${quote(text)} is in the cluster, but a local path goes here; ${remedy}.`);
  return text;
}

/** A path on this machine to write to. */
export function localDestination(text: string): string {
  localPath(text, 'add a local folder such as ".", or use "cairn cp"');
  if (LOOKS_REMOTE.test(text) && !existsSync(text.slice(0, text.indexOf("/")))) throw elsewhere(text);
  return text;
}

function elsewhere(text: string): CairnError {
  return new CairnError(
    "invalid",
    `${quote(text)} looks like a path on another host; write ${SCHEME}/path, and choose the cluster with --profile.`,
  );
}
