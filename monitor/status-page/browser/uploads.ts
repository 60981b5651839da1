import { count } from "../wording.js";
import { byId, element, fill, say } from "./dom.js";
import { showSize } from "./format.js";
import { ask, NeedsConsent, send, session } from "./server.js";

/** Of one drop. The browser holds them all in memory before the first is sent. */
const MOST_FILES = 100_000;
const SHOWN_FAILURES = 10;

interface Chosen {
  /** Below the folder that it goes into. */
  readonly name: string;
  readonly file: File;
}

/** Uploads what is dropped on the page or chosen with its button, into the open folder, one file after another. */
export function offerUploads(openFolder: () => string, onStored: () => void): void {
  const picker = byId<HTMLInputElement>("picker");
  let queue = Promise.resolve();
  let waiting = 0;
  function enqueue(choosing: Promise<Chosen[]>): void {
    const folder = openFolder();
    waiting++;
    queue = Promise.all([choosing, queue])
      .then(([chosen]) => uploadAll(folder, chosen, onStored))
      .catch((error: Error) => say("upload-note", "danger", error.message))
      .finally(() => waiting--);
  }

  byId("upload").addEventListener("click", () => picker.click());
  picker.addEventListener("change", () => {
    enqueue(Promise.resolve([...(picker.files ?? [])].map((file) => ({ name: file.name, file }))));
    picker.value = "";
  });
  // Left to itself, the browser would open the file in place of the page.
  addEventListener("dragover", (event) => {
    event.preventDefault();
    byId("files").classList.toggle("drop-here", session.mayWrite);
  });
  addEventListener("dragleave", () => byId("files").classList.remove("drop-here"));
  addEventListener("drop", (event) => {
    const items = [...(event.dataTransfer?.items ?? [])].filter(({ kind }) => kind === "file");
    byId("files").classList.remove("drop-here");
    if (items.length === 0) return;
    event.preventDefault();
    if (session.mayWrite) enqueue(filesIn(items));
    else say("upload-note", "danger", "This token may not write.");
  });
  addEventListener("beforeunload", (event) => waiting > 0 && event.preventDefault());
}

async function filesIn(items: readonly DataTransferItem[]): Promise<Chosen[]> {
  // At once, since the items are emptied when the event ends.
  const dropped = items.map((item) => ({ entry: item.webkitGetAsEntry(), file: item.getAsFile() }));
  const found: Chosen[] = [];
  async function walk(entry: FileSystemEntry): Promise<void> {
    if (found.length >= MOST_FILES) throw new Error(`That is over ${count(MOST_FILES, "file")}; use "cairn sync".`);
    if (entry.isFile) {
      const file = await new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
      return void found.push({ name: entry.fullPath.slice(1), file });
    }
    const reader = (entry as FileSystemDirectoryEntry).createReader();
    const next = (): Promise<FileSystemEntry[]> =>
      new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    for (let entries; (entries = await next()).length > 0;) for (const inner of entries) await walk(inner);
  }
  for (const { entry, file } of dropped)
    if (entry?.isDirectory) await walk(entry);
    else if (file) found.push({ name: file.name, file });
  return found;
}

async function uploadAll(folder: string, chosen: readonly Chosen[], onStored: () => void): Promise<void> {
  const failures: string[] = [];
  let [stored, skipped] = [0, 0];
  let replaces: boolean | undefined;
  fill(byId("upload-failures"));
  for (const [index, { name, file }] of chosen.entries()) {
    const path = folder + name;
    say("upload-note", "quiet", `Uploading ${name} (${showSize(file.size)}), ${index + 1} of ${chosen.length}…`);
    // Asked first, so that a large file is not sent twice. The server replaces none that was not found here.
    const exists = await ask("file", { path }).then(Boolean, () => false);
    const others = chosen.length > 1 ? ", and any others that exist" : "";
    if (exists && !(replaces ??= confirm(`${path} exists. Replace it${others}?`))) {
      skipped++;
      continue;
    }
    try {
      await send("upload", { path, modified: String(file.lastModified), confirmed: exists ? "yes" : "" }, file);
      stored++;
    } catch (error) {
      failures.push(
        `${name}: ${error instanceof NeedsConsent ? "Someone has just made it." : (error as Error).message}`,
      );
    }
  }
  const asides = [
    skipped > 0 && `left ${count(skipped, "file")} alone`,
    failures.length > 0 && `${failures.length} failed`,
  ];
  say(
    "upload-note",
    failures.length > 0 ? "danger" : "safe",
    `${[`Uploaded ${count(stored, "file")}`, ...asides].filter(Boolean).join("; ")}.`,
  );
  fill(byId("upload-failures"), ...failures.slice(0, SHOWN_FAILURES).map((text) => element("li", {}, text)));
  onStored();
}
