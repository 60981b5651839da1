/**
 * Holds what is not a file yet, such as the parts of an S3 upload. A listing shows it only if it begins inside.
 * Each of its folders mirrors the whole namespace, so a token that is confined to a folder reaches only that folder's part.
 */
export const STAGING = "/.cairn-staging/";

const AREA = /^\/\.cairn-staging\/(uploads|parts)(?=\/)/;

/** The folder of the staging area that the path lies in, without its final "/", or else "". */
export function stagingAreaOf(path: string): string {
  return AREA.exec(path)?.[0] ?? "";
}
