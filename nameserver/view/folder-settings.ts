import type { Attributes } from "../../core/entry.js";
import { foldersOver, nearestIn, SETTINGS, settingsKey } from "../../core/hidden.js";
import { SETTING_NAMES, type SettingName } from "../../core/settings.js";
import { bucketOf, type Era, parseEras } from "../../core/versioning.js";
import type { TermZnodes } from "../leadership/term-znodes.js";
import { type Namespace, revisionsFrom } from "../namespace/namespace.js";
import type { Member } from "./member.js";

/**
 * What one folder's entry says. `since` is there once `keep` has been set or unset: history here reaches back no further
 * than that time. With `atLeast`, no admin has set this `keep`, and a longer one above it wins. A bucket with versions has `eras`.
 */
export type OwnSettings = Readonly<Partial<Record<SettingName | "since" | "atLeast", number> & { eras: string }>>;

export interface Setting {
  readonly value: number;
  readonly from: string;
}

interface Loaded {
  readonly own: ReadonlyMap<string, OwnSettings>;
  readonly kept: ReadonlyMap<string, boolean>;
  readonly eras: ReadonlyMap<string, readonly Era[]>;
  readonly settled: boolean;
}

interface SettingsParts {
  readonly namespace: Namespace<Member>;
  readonly znodes: TermZnodes;
  readonly complete: boolean;
}

/** The folders' settings, as their entries in the namespace have them. */
export class FolderSettings {
  private cache: Loaded | undefined;
  /** By folder: whether this term's last write of its eras has settled. */
  private readonly erasSettled = new Map<string, boolean>();

  constructor(private readonly view: SettingsParts) {}

  /** By folder. The map is replaced whenever a setting may have changed. */
  get own(): ReadonlyMap<string, OwnSettings> {
    return this.loaded.own;
  }

  /** Whether each of those folders is kept. */
  get kept(): ReadonlyMap<string, boolean> {
    return this.loaded.kept;
  }

  /** Rule 17 (keep): no setting can be out of sight. */
  get known(): boolean {
    return this.view.complete || (!this.view.znodes.roster.hasSettings && this.own.size === 0);
  }

  /** Rule 18 (age): no later leader can find older ones, so something may be removed on their word. */
  get certain(): boolean {
    return this.view.complete && this.loaded.settled;
  }

  get keepsAny(): boolean {
    return [...this.kept.values()].includes(true);
  }

  isKept(path: string): boolean {
    return nearestIn(this.kept, path) ?? false;
  }

  /** The folders of the buckets that have versions. */
  get versioned(): string[] {
    return [...this.loaded.eras.keys()];
  }

  /** Of the bucket that the path lies in. There are none unless it has versions. */
  erasOf(path: string): readonly Era[] {
    return this.loaded.eras.get(bucketOf(path)) ?? [];
  }

  /**
   * Rule 20 (lock): whether a change of the eras may yet surface. It would apply to the writes that were acknowledged
   * meanwhile, and make null writes of them or take their retention away.
   */
  hasErasInDoubt(path: string): boolean {
    if (this.loaded.eras.size === 0 || this.erasOf(path).length === 0) return false;
    const [{ znodes }, folder] = [this.view, bucketOf(path)];
    return !(this.erasSettled.get(folder) ?? znodes.minverOf(settingsKey(folder)) > znodes.inheritedMaxver);
  }

  noteErasWritten(folder: string, settled: boolean): void {
    if (settled && this.erasOf(folder).length === 0) this.erasSettled.delete(folder);
    else this.erasSettled.set(folder, settled);
  }

  /** The nearest, which may turn it off. */
  settingFor(name: SettingName, path: string): Setting | undefined {
    return nearestSetting(this.own, name, path);
  }

  /** Whether somebody has ended `keep` here. If there is no such word, the settings may only have been lost. */
  isUnkeptOnPurpose(path: string): boolean {
    return !this.isKept(path) && [...foldersOver(path)].some((folder) => this.own.get(folder)?.since !== undefined);
  }

  /** From when on history shows all that the path has held. Infinity if it is not kept. */
  keptSinceMs(path: string, nowMs: number): number {
    const keep = this.settingFor("keep", path);
    if (!keep?.value) return Infinity;
    const folders = [...foldersOver(path)].filter((folder) => folder.startsWith(keep.from));
    // A clock that has been reset can be before 1970.
    return Math.max(0, nowMs - keep.value, ...folders.map((folder) => this.own.get(folder)?.since ?? 0));
  }

  invalidate(): void {
    this.cache = undefined;
  }

  private get loaded(): Loaded {
    return (this.cache ??= load(this.view.namespace));
  }
}

function nearestSetting(own: Loaded["own"], name: SettingName, path: string): Setting | undefined {
  if (own.size === 0) return undefined;
  let longest: Setting | undefined;
  for (const from of foldersOver(path)) {
    const { [name]: value, atLeast } = own.get(from) ?? {};
    if (value === undefined) continue;
    if (!longest || value > longest.value) longest = { value, from };
    if (name !== "keep" || !atLeast) break;
  }
  return longest;
}

function load(namespace: Namespace<Member>): Loaded {
  // A change that has not settled may yet be forgotten, so a folder is kept if it is with the change or without.
  const [own, before] = [new Map<string, OwnSettings>(), new Map<string, OwnSettings>()];
  let settled = true;
  for (const key of namespace.pathsFrom(SETTINGS)) {
    const revisions = [...revisionsFrom(namespace.winner(key))];
    const [winner, fallback] = [revisions[0], revisions.find((revision) => revision.settled) ?? revisions.at(-1)];
    own.set(key.slice(1), parseSettings(winner?.entry.attributes));
    if (fallback !== winner || winner?.settled) before.set(key.slice(1), parseSettings(fallback?.entry.attributes));
    settled &&= winner?.settled ?? false;
  }
  const isKept = (folder: string): boolean =>
    [own, before].some((map) => nearestSetting(map, "keep", folder)?.value || map.get(bucketOf(folder))?.eras);
  const eras = new Map([...own].flatMap(([folder, { eras }]) => (eras ? [[folder, parseEras(eras)] as const] : [])));
  return { own, kept: new Map([...own.keys()].map((folder) => [folder, isKept(folder)])), eras, settled };
}

function parseSettings(attributes: Attributes = {}): OwnSettings {
  const names = [...SETTING_NAMES, "since", "atLeast"].filter((name) => name in attributes);
  const { eras } = attributes;
  return { ...Object.fromEntries(names.map((name) => [name, Number(attributes[name])])), ...(eras && { eras }) };
}

export function formatSettings(settings: OwnSettings): Attributes {
  return Object.fromEntries(Object.entries(settings).map(([name, value]) => [name, String(value)]));
}
