import type { ListedItem, ListingPage } from "../messages.js";
import { count } from "../wording.js";
import { byId, type Child, element, fill, say, table } from "./dom.js";
import { fileButton } from "./file-dialog.js";
import { offerFolderDialog } from "./folder-dialog.js";
import { showSize, showTime } from "./format.js";
import { ask } from "./server.js";
import { offerUploads } from "./uploads.js";

const REFRESH_MS = 3000;
const NOTE = "listing-note";

/** What is being listed. It is kept in the URL's fragment, so that Back and bookmarks work. */
type Place = Record<"folder" | "glob" | "after" | "deleted", string>;

/** Lists folders and globs, a page at a time. */
export class FileBrowser {
  private readonly glob = byId<HTMLInputElement>("glob");
  /** Maps each "Next page" link to the page that showed it, for the "Previous page" link. */
  private readonly previous = new Map<string, Place>();
  private loading: AbortController | undefined;

  /** `root` is the highest folder that the token may see. */
  constructor(private readonly root: string) {
    addEventListener("hashchange", () => this.go());
    byId("search").addEventListener("submit", (event) => {
      event.preventDefault();
      const link = linkTo({ folder: this.place.folder, glob: this.glob.value });
      if (link === location.hash) this.go();
      else location.hash = link;
    });
    setInterval(() => this.refresh(), REFRESH_MS);
    offerFolderDialog(() => this.place.folder);
    offerUploads(
      () => this.place.folder,
      () => void this.load(),
    );
    this.go();
  }

  private get place(): Place {
    const given = new URLSearchParams(location.hash.slice(1));
    const [glob = "", after = "", deleted = ""] = ["glob", "after", "deleted"].map((name) => given.get(name) ?? "");
    return { folder: given.get("folder") || this.root, glob, after, deleted };
  }

  /** A folder is kept up to date. A glob is not, since it may take a walk through every path. */
  private refresh(): void {
    if (!this.loading && !this.place.glob && !document.hidden) void this.load();
  }

  private go(): void {
    const { place } = this;
    const [listing, trail] = [byId("listing"), byId("trail")];
    // The link that was followed is about to be removed, and the keyboard focus would be lost with it.
    if (listing.contains(document.activeElement) || trail.contains(document.activeElement)) trail.focus();
    this.glob.value = place.glob;
    fill(trail, ...this.trailTo(place.folder));
    const toggle = byId<HTMLAnchorElement>("show-deleted");
    toggle.href = linkTo({ folder: place.folder, deleted: place.deleted ? "" : "yes" });
    fill(toggle, place.deleted ? "Live files" : "Deleted files");
    listing.ariaBusy = "true";
    say(NOTE, "quiet", place.glob ? "Searching…" : "Loading…");
    void this.load();
  }

  private async load(): Promise<void> {
    this.loading?.abort();
    const { signal } = (this.loading = new AbortController());
    const { place } = this;
    const listing = byId("listing");
    try {
      const found = await ask<ListingPage>(place.deleted ? "deleted" : "list", place, signal);
      fill(listing, found.items.length > 0 && rowsOf(found.items, place), this.pager(found, place));
      say(NOTE, found.caveat ? "degraded" : "quiet", found.caveat ?? summarize(found, place));
    } catch (error) {
      if (signal.aborted) return;
      fill(listing);
      say(NOTE, "danger", (error as Error).message);
    }
    listing.ariaBusy = "false";
    this.loading = undefined;
  }

  private trailTo(folder: string): Child[] {
    let path = folder.startsWith(this.root) ? this.root : "/";
    const names = folder.slice(path.length).match(/[^/]*\//g) ?? [];
    return [
      folderLink(path, path === "/" ? "All files" : path),
      ...names.map((name) => folderLink((path += name), name)),
    ];
  }

  private pager({ items, more }: ListingPage, place: Place): Child {
    if (!more && !place.after) return undefined;
    const next = linkTo({ ...place, after: items.at(-1)?.path });
    if (more) this.previous.set(next, place);
    const previous = this.previous.get(linkTo(place));
    return element(
      "nav",
      { class: "pager", "aria-label": "Pages" },
      place.after &&
        element("a", { href: linkTo(previous ?? { ...place, after: "" }) }, previous ? "Previous page" : "First page"),
      more && element("a", { href: next }, "Next page"),
    );
  }
}

function rowsOf(items: readonly ListedItem[], { folder, glob, deleted }: Place): HTMLElement {
  return table(
    [[glob ? "Path" : "Name"], ["Size", "number"], [deleted ? "Deleted" : "Modified", "number wide"]],
    items.map(({ path, file }) => {
      const label = glob ? path : path.slice(folder.length);
      if (!file) return [folderLink(path, label), "", ""];
      return [fileButton(path, label), showSize(file.sizeBytes), showTime(file.modifiedMs)];
    }),
  );
}

function summarize({ items, more }: ListingPage, { glob, after, deleted }: Place): string {
  if (items.length === 0 && deleted) return "History has no deleted files here.";
  if (items.length === 0) return glob ? "Nothing matches." : "There are no files here.";
  const shown = glob ? count(items.length, "match", "matches") : count(items.length, "item");
  return more || after ? `${shown} on this page.` : `${shown}.`;
}

function folderLink(folder: string, label: string): HTMLElement {
  return element("a", { href: linkTo({ folder }), class: "name folder" }, label);
}

function linkTo({ folder = "", glob = "", after = "", deleted = "" }: Partial<Place>): string {
  return `#${new URLSearchParams(Object.entries({ folder, glob, after, deleted }).filter(([, value]) => value))}`;
}
