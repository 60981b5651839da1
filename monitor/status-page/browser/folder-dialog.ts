import type { FolderSize, SettingsView } from "../messages.js";
import { count } from "../wording.js";
import { byId, element, fill, say } from "./dom.js";
import { showSize } from "./format.js";
import { ask, NeedsConsent, send, session } from "./server.js";

const NAMES = ["keep", "quota", "expire"] as const;

/** Shows the size and the settings of the open folder, and changes the settings. */
export function offerFolderDialog(openFolder: () => string): void {
  const dialog = byId<HTMLDialogElement>("folder");
  const fields = byId<HTMLFieldSetElement>("settings-fields");
  const inputOf = (name: string): HTMLInputElement => byId<HTMLInputElement>(`setting-${name}`);
  let folder = "";
  let loading = new AbortController();

  function showSettings(settings: SettingsView): void {
    for (const name of NAMES)
      Object.assign(inputOf(name), {
        value: settings[name].own,
        defaultValue: settings[name].own,
        placeholder: settings[name].inherited ?? "inherited",
      });
    fields.hidden = false;
    fields.disabled = !session.mayWrite;
    byId("save-settings").hidden = !session.mayWrite;
  }

  function open(): void {
    const { signal } = (loading = new AbortController());
    const failed = (id: string) => (error: Error) => void (signal.aborted || say(id, "danger", error.message));
    folder = openFolder();
    fill(byId("folder-title"), element("bdi", { class: "name" }, folder));
    say("folder-size", "quiet", "Adding up…");
    say("folder-note", "quiet", "");
    fields.hidden = true;
    dialog.showModal();
    ask<FolderSize>("size", { folder }, signal).then(
      (size) => say("folder-size", "", describe(size)),
      failed("folder-size"),
    );
    ask<SettingsView>("settings", { folder }, signal).then(showSettings, failed("folder-note"));
  }

  async function save(): Promise<void> {
    const { signal } = loading;
    // Someone else may have changed the others since they were shown.
    const edited = NAMES.filter((name) => inputOf(name).value !== inputOf(name).defaultValue);
    const query = { folder, ...Object.fromEntries(edited.map((name) => [name, inputOf(name).value])) };
    say("folder-note", "quiet", "Saving…");
    try {
      const settings = await send<SettingsView>("set-folder", query).catch((error: Error) => {
        if (!(error instanceof NeedsConsent)) throw error;
        return confirm(`${error.message} Go on?`)
          ? send<SettingsView>("set-folder", { ...query, confirmed: "yes" })
          : undefined;
      });
      if (signal.aborted) return;
      if (settings) showSettings(settings);
      say("folder-note", "quiet", settings ? "Saved." : "Nothing was changed.");
    } catch (error) {
      if (!signal.aborted) say("folder-note", "danger", (error as Error).message);
    }
  }

  byId("about-folder").addEventListener("click", open);
  dialog.addEventListener("close", () => loading.abort());
  byId("settings").addEventListener("submit", (event) => (event.preventDefault(), void save()));
}

function describe({ files, sizeBytes, keptRevisions, keptBytes }: FolderSize): string {
  const kept = keptRevisions > 0 ? `, and ${showSize(keptBytes)} in ${count(keptRevisions, "earlier revision")}` : "";
  return `${showSize(sizeBytes)} in ${count(files, "file")}${kept}.`;
}
