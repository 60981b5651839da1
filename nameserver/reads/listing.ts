import type { MessageInitShape } from "@bufbuild/protobuf";
import { sleep } from "../../core/async.js";
import { encodedSizeBound, type Entry } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { compileGlob } from "../../core/glob.js";
import { PAGE_BYTES } from "../../core/limits.js";
import { comparePaths, pastPrefix, validatePath } from "../../core/path.js";
import type { Runtime } from "../../core/runtime.js";
import { STAGING } from "../../core/staging.js";
import { entryToWire } from "../../proto/convert.js";
import type { ListedSchema, ListRequest } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Holder, Namespace } from "../namespace/namespace.js";
import { type LookupResult, unsettled } from "./lookup.js";

/** How long a listing keeps the event loop before it lets other calls in. */
const TURN_MS = 5;

export type Listed = MessageInitShape<typeof ListedSchema>;

export type Paths = Pick<Namespace<Holder>, "nextPath">;

/** A leader's view or a standby's mirror. */
interface ListingSource {
  readonly namespace: Paths;
  readonly runtime: Runtime;
}

interface PathLookup {
  peek(path: string): LookupResult<Holder>;
  find(path: string): Promise<LookupResult<Holder>>;
  shown(entry: Entry): Entry;
}

/** A range of the namespace, and what to make of the paths in it. */
interface Walk {
  readonly prefix: string;
  readonly matches: (path: string) => boolean;
  /** Only the path that equals the prefix. */
  readonly exact?: boolean;
  /** Paths that have this after the prefix are shown as one folder, which ends with it. */
  readonly delimiter?: string;
}

/** What a listing shows of one path. It gives a promise only if it has to wait. */
export type ItemsAt = (path: string) => readonly Listed[] | Promise<readonly Listed[]>;

/** The live file at each path. */
export function liveFiles(lookup: PathLookup, { partial }: ListRequest): ItemsAt {
  function itemsOf(path: string, { revision, certain }: LookupResult<Holder>): Listed[] {
    // Leaving a path out says that it is deleted, and that cannot be marked as stale.
    if (revision?.entry.tombstone && !certain && !partial) throw unsettled(path);
    return revision && !revision.entry.tombstone
      ? [{ entry: entryToWire(lookup.shown(revision.entry)), stale: !certain }]
      : [];
  }
  return (path) => {
    const peeked = lookup.peek(path);
    return peeked.certain ? itemsOf(path, peeked) : lookup.find(path).then((found) => itemsOf(path, found));
  };
}

/** Pages of the paths that match, in the order of their UTF-8 bytes. A page is empty if its time ran out before any match. */
export async function* listPages(
  source: ListingSource,
  itemsAt: ItemsAt,
  request: ListRequest & { readonly withStart?: boolean },
  signal: AbortSignal,
): AsyncGenerator<Listed[]> {
  const { runtime } = source;
  const allowed = request.within ? narrowed(source.namespace, request.within) : source.namespace;
  let page: Listed[] = [];
  let pageBytes = 0;
  let wanted = request.limit || Infinity;
  let turnEndsMs = runtime.clock.nowMs() + TURN_MS;
  async function* endTurn(): AsyncGenerator<Listed[]> {
    yield page;
    await sleep(runtime.clock, 0, signal);
    [page, pageBytes, turnEndsMs] = [[], 0, runtime.clock.nowMs() + TURN_MS];
  }
  for (const walk of walksFor(request)) {
    const namespace = walk.prefix.startsWith(STAGING) ? allowed : withoutStaging(allowed);
    let path = firstPath(namespace, walk, request.startAfter, request.withStart);
    while (path !== undefined && (walk.exact ? path === walk.prefix : path.startsWith(walk.prefix))) {
      const found = walk.matches(path) ? itemsAt(path) : NOTHING;
      const items = found instanceof Promise ? await found : found;
      const folder = items.length > 0 ? folderOf(walk, path) : undefined;
      for (const item of folder ? [{ entry: { path: folder }, folder: true, stale: items[0]?.stale }] : items) {
        page.push(item);
        pageBytes += encodedSizeBound({ path, attributes: item.entry?.attributes, lineage: item.entry?.lineage });
        if (--wanted === 0) {
          yield page;
          return;
        }
        if (pageBytes >= PAGE_BYTES) yield* endTurn();
      }
      if (runtime.clock.nowMs() >= turnEndsMs) yield* endTurn();
      path = items.length > 0 ? pathAfterListed(namespace, walk, path) : namespace.nextPath(path, false);
    }
  }
  yield page;
}

const NOTHING: readonly Listed[] = [];

function narrowed(namespace: Paths, within: string): Paths {
  const nextPath = (path: string, inclusive: boolean): string | undefined => {
    const next =
      comparePaths(path, within) < 0 ? namespace.nextPath(within, true) : namespace.nextPath(path, inclusive);
    return next?.startsWith(within) ? next : undefined;
  };
  return { nextPath };
}

function withoutStaging(namespace: Paths): Paths {
  const nextPath = (path: string, inclusive: boolean): string | undefined => {
    const next = namespace.nextPath(path, inclusive);
    return next?.startsWith(STAGING) ? namespace.nextPath(pastPrefix(STAGING), true) : next;
  };
  return { nextPath };
}

function walksFor({ pattern, prefix, delimiter, tree }: ListRequest): Walk[] {
  if (tree !== "") {
    validatePath(tree);
    if (pattern || prefix || delimiter)
      throw new CairnError("invalid", "A listing of a tree takes no pattern or prefix.");
    return fileAndFolder(tree, (folder) => ({ prefix: folder, matches: () => true }));
  }
  if ((prefix || delimiter) && (pattern !== "" || !prefix.startsWith("/")))
    throw new CairnError("invalid", 'A listing takes either a pattern, or a prefix that begins with "/".');
  if (pattern === "") return [{ prefix: prefix || "/", matches: () => true, delimiter }];
  const glob = compileGlob(pattern);
  if (!glob.literal) return [{ prefix: glob.prefix, matches: (path) => glob.matches(path) }];
  return fileAndFolder(glob.prefix, (folder) => ({
    prefix: folder,
    matches: (path) => path !== folder,
    delimiter: "/",
  }));
}

function fileAndFolder(path: string, walkIn: (folder: string) => Walk): Walk[] {
  return path.endsWith("/") ? [walkIn(path)] : [{ prefix: path, matches: () => true, exact: true }, walkIn(`${path}/`)];
}

function firstPath(namespace: Paths, walk: Walk, startAfter: string, withStart = false): string | undefined {
  if (comparePaths(startAfter, walk.prefix) < 0) return namespace.nextPath(walk.prefix, true);
  if (withStart && folderOf(walk, startAfter) === undefined) return namespace.nextPath(startAfter, true);
  return pathAfterListed(namespace, walk, startAfter);
}

function pathAfterListed(namespace: Paths, walk: Walk, path: string): string | undefined {
  const folder = folderOf(walk, path);
  return folder === undefined ? namespace.nextPath(path, false) : namespace.nextPath(pastPrefix(folder), true);
}

function folderOf({ delimiter, prefix }: Walk, path: string): string | undefined {
  if (!delimiter || !path.startsWith(prefix)) return undefined;
  const found = path.indexOf(delimiter, prefix.length);
  return found === -1 ? undefined : path.slice(0, found + delimiter.length);
}
