import type { FileView, StoreView } from "../messages.js";
import { count } from "../wording.js";
import { badge, byId, type Child, element, fill, table } from "./dom.js";
import { hasZones, showTime } from "./format.js";
import { ask } from "./server.js";

export function fileButton(path: string, label: string): HTMLElement {
  return element("button", { type: "button", class: "link name", "data-file": path }, label);
}

/** Makes every `fileButton` open its file's details. */
export function offerFileDialog(knownStores: () => readonly StoreView[]): void {
  const [dialog, details] = [byId<HTMLDialogElement>("file"), byId("file-details")];
  let loading: AbortController | undefined;

  async function open(path: string): Promise<void> {
    loading?.abort();
    const { signal } = (loading = new AbortController());
    fill(byId("file-title"), element("bdi", { class: "name" }, path));
    fill(details, element("p", { class: "quiet" }, "Loading…"));
    dialog.showModal();
    const content = await ask<FileView>("file", { path }, signal).then(
      (file) => describe(file, knownStores()),
      (error: Error) => [element("p", { class: "danger" }, error.message)],
    );
    if (!signal.aborted) fill(details, ...content);
  }

  document.addEventListener("click", ({ target }) => {
    const path = (target as Element).closest("[data-file]")?.getAttribute("data-file");
    if (path) void open(path);
  });
}

function describe(file: FileView, stores: readonly StoreView[]): Child[] {
  const facts = [
    ["Size", count(file.sizeBytes, "byte")],
    ["Modified", showTime(file.modifiedMs)],
    ["Revision", file.revision],
    ["CRC-32", file.checksum.toString(16).padStart(8, "0")],
    ...Object.entries(file.attributes).sort(),
  ];
  const replicas = file.replicas.map(({ address, damaged }) => {
    const store = stores.find((candidate) => candidate.address === address);
    const intact = store?.state === "silent" ? badge("store is silent", "danger") : badge("sound", "safe");
    return [element("span", { class: "name" }, address), store?.zone, damaged ? badge("damaged", "danger") : intact];
  });
  return [
    file.stale &&
      element("p", { class: "degraded" }, "This may be out of date: a newer revision could be out of sight."),
    element("dl", {}, ...facts.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)])),
    table([["Replica"], ["Zone", hasZones(stores) ? "" : "absent"], ["Copy"]], replicas),
  ];
}
