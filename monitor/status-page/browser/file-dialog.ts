import type { FileView, HistoryView, LinkView, ReplicaView, StoreView } from "../messages.js";
import { count } from "../wording.js";
import { badge, byId, type Child, element, fill, onClick, say, table } from "./dom.js";
import { hasZones, showSize, showTime } from "./format.js";
import { ask, send, session } from "./server.js";

const REFRESH_MS = 2000;
const ANSWER_TIMEOUT_MS = 4000;
/** The browser follows a download's link at once. */
const DOWNLOAD_LIFETIME = "1m";

const COPIES: Record<ReplicaView["state"], [label: string, tone: string]> = {
  sound: ["sound", "safe"],
  damaged: ["damaged", "danger"],
  silent: ["store is silent", "danger"],
  unknown: ["unknown", "unknown"],
};

export function fileButton(path: string, label: string): HTMLElement {
  return element("button", { type: "button", class: "link name", "data-file": path }, label);
}

/** Makes every `fileButton` open its file, whose details and history stay current while it is open. */
export class FileDialog {
  private readonly dialog = byId<HTMLDialogElement>("file");
  private readonly link = byId<HTMLInputElement>("link");
  private path = "";
  private loading: AbortController | undefined;
  private loadingHistory: AbortController | undefined;

  constructor(private readonly knownStores: () => readonly StoreView[]) {
    onClick("data-file", (path) => this.open(path));
    onClick("data-download", (revision) => this.act(() => this.download(revision)));
    onClick("data-restore", (revision) => this.act(() => this.restore(revision)));
    byId("share").addEventListener("click", () => this.act(() => this.share()));
    setInterval(() => this.dialog.open && this.refresh(), REFRESH_MS);
  }

  private open(path: string): void {
    this.path = path;
    this.loading?.abort();
    this.loadingHistory?.abort();
    this.loading = this.loadingHistory = undefined;
    fill(byId("file-title"), element("bdi", { class: "name" }, path));
    fill(byId("file-details"), element("p", { class: "quiet" }, "Loading…"));
    fill(byId("file-history"));
    say("file-note", "quiet", "");
    byId("file-actions").hidden = this.link.hidden = true;
    this.dialog.showModal();
    this.refresh();
  }

  private refresh(): void {
    if (!this.loading) void this.loadDetails((this.loading = new AbortController()).signal);
    if (!this.loadingHistory) void this.loadHistory((this.loadingHistory = new AbortController()).signal);
  }

  /** What cannot be fetched again is taken away, so that it is not mistaken for current. */
  private async loadDetails(signal: AbortSignal): Promise<void> {
    const patience = AbortSignal.any([signal, AbortSignal.timeout(ANSWER_TIMEOUT_MS)]);
    const file = await ask<FileView>("file", { path: this.path }, patience).catch((error: Error) => error);
    if (signal.aborted) return;
    this.loading = undefined;
    byId("file-actions").hidden = file instanceof Error;
    if (file instanceof Error) fill(byId("file-details"), element("p", { class: "danger" }, file.message));
    else fill(byId("file-details"), ...describe(file, this.knownStores()));
  }

  private async loadHistory(signal: AbortSignal): Promise<void> {
    const history = await ask<HistoryView>("history", { path: this.path }, signal).catch((error: Error) => error);
    if (signal.aborted) return;
    this.loadingHistory = undefined;
    const content =
      history instanceof Error ? [element("p", { class: "quiet" }, history.message)] : revisionsOf(history);
    fill(byId("file-history"), element("h3", {}, "History"), ...content);
  }

  private act(action: () => Promise<string>): void {
    const { path } = this;
    const report = (tone: string, text: string): void =>
      path === this.path ? say("file-note", tone, text) : undefined;
    action().then(
      (outcome) => report("quiet", outcome),
      (error: Error) => report("danger", error.message),
    );
  }

  /** By a link, since the browser sends no token when it saves a file. */
  private async download(revision: string): Promise<string> {
    const { relativeUrl } = await send<LinkView>("share", { path: this.path, revision, lifetime: DOWNLOAD_LIFETIME });
    element("a", { href: relativeUrl, download: "" }).click();
    return "";
  }

  private async share(): Promise<string> {
    const { path } = this;
    const lifetime = byId<HTMLSelectElement>("lifetime").value;
    const { relativeUrl, expiresMs } = await send<LinkView>("share", { path, lifetime });
    if (path !== this.path) return "";
    Object.assign(this.link, { hidden: false, value: new URL(relativeUrl, location.href).href }).select();
    return `Anyone who has this link can download the file until ${showTime(expiresMs)}.`;
  }

  private async restore(revision: string): Promise<string> {
    await send("restore", { path: this.path, revision });
    this.refresh();
    return `Revision ${revision} is restored.`;
  }
}

function describe(file: FileView, stores: readonly StoreView[]): Child[] {
  const facts = [
    ["Size", count(file.sizeBytes, "byte")],
    ["Modified", showTime(file.modifiedMs)],
    ["Revision", file.revision],
    ["CRC-32", file.checksum.toString(16).padStart(8, "0")],
    ...Object.entries(file.attributes).sort(),
  ];
  const replicas = file.replicas.map(({ address, state }) => [
    element("span", { class: "name" }, address),
    stores.find((store) => store.address === address)?.zone,
    badge(...COPIES[state]),
  ]);
  return [
    file.stale &&
      element("p", { class: "degraded" }, "This may be out of date: a newer revision could be out of sight."),
    element("dl", {}, ...facts.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)])),
    table([["Replica"], ["Zone", hasZones(stores) ? "" : "absent"], ["Copy"]], replicas),
  ];
}

function revisionsOf({ revisions, more }: HistoryView): Child[] {
  if (revisions.every(({ current }) => current))
    return [element("p", { class: "quiet" }, "No earlier revision is kept.")];
  const rows = revisions.map(({ revision, timeMs, sizeBytes, deleted, current }) => {
    const button = (action: string, label: string): HTMLElement =>
      element(
        "button",
        { type: "button", class: "link", [action]: revision, "aria-label": `${label} revision ${revision}` },
        label,
      );
    const actions = element(
      "span",
      { class: "actions" },
      button("data-download", "Download"),
      session.mayWrite && button("data-restore", "Restore"),
    );
    return [
      timeMs === undefined ? "unknown" : showTime(timeMs),
      revision,
      deleted ? "" : showSize(sizeBytes),
      deleted ? badge("deleted", "degraded") : current ? badge("current", "safe") : actions,
    ];
  });
  return [
    table([["Written"], ["Revision", "number wide"], ["Size", "number"], ["", "number"]], rows),
    more && element("p", { class: "quiet" }, '"cairn history" lists the older ones.'),
  ];
}
