import type { Cairn, FileInfo, UploadFileOptions } from "../types/types.js";
import { retryingChanges } from "./changes.js";
import { validateLocalPath } from "./names.js";
import { type LocalSource, openLocalFile } from "./source.js";
import { Throttle } from "./throttle.js";

/** With "append", the file is added to the end of the stored one. */
export function uploadFile(
  cairn: Cairn,
  local: string,
  path: string,
  options: UploadFileOptions,
  call: "create" | "append" = "create",
): Promise<FileInfo> {
  validateLocalPath(local, "file");
  return retryingChanges(options.signal, async (steadiness) => {
    const source = await openLocalFile(local, steadiness);
    return sendSource(cairn, source, path, options, call).finally(() => source.close());
  });
}

export async function sendSource(
  cairn: Cairn,
  source: Omit<LocalSource, "close">,
  path: string,
  { bytesPerSecond, ...options }: UploadFileOptions,
  call: "create" | "append",
): Promise<FileInfo> {
  // An append or a write at an offset does not take the local file's time or executable bit.
  const own = call === "create" && options.offset === undefined ? source.attributes : undefined;
  const { modified = own?.modified, executable = own?.executable } = options;
  const data = new Throttle(bytesPerSecond, options.signal).paceData(source.data);
  return cairn[call](path, data, { ...options, modified, executable, sizeHint: source.size });
}
