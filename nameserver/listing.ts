import type { MessageInitShape } from "@bufbuild/protobuf";
import { sleep } from "../core/async.js";
import { encodedSizeBound, type Entry } from "../core/entry.js";
import { compileGlob } from "../core/glob.js";
import { PAGE_BYTES } from "../core/limits.js";
import { comparePaths } from "../core/path.js";
import type { Runtime } from "../core/runtime.js";
import { entryToWire } from "../proto/convert.js";
import type { ListedSchema, ListRequest } from "../proto/gen/cairn/v1/nameserver_pb.js";
import { type Sighting, unsettled } from "./lookup.js";
import type { Holder, Namespace } from "./namespace.js";

/** How long a listing keeps the event loop before it lets other calls in. */
const TURN_MS = 5;

type Listed = MessageInitShape<typeof ListedSchema>;

/** A leader's or a standby's. */
interface View {
  readonly namespace: Pick<Namespace<Holder>, "nextPath">;
  readonly runtime: Runtime;
}

interface Lookup {
  peek(path: string): Sighting<Holder>;
  find(path: string): Promise<Sighting<Holder>>;
  shown(entry: Entry): Entry;
}

/** A stretch of the namespace, and what to make of the paths in it. */
interface Walk {
  readonly prefix: string;
  readonly matches: (path: string) => boolean;
  /** Only the path that equals the prefix. */
  readonly exact?: boolean;
  /** Everything below a child folder is shown as that folder. */
  readonly childrenOnly?: boolean;
}

/** Pages of the paths that match, in the order of their UTF-8 bytes. A page is empty when a turn found nothing. */
export async function* listPages(
  view: View,
  lookup: Lookup,
  request: ListRequest,
  signal: AbortSignal,
): AsyncGenerator<Listed[]> {
  const cluster = request.within ? narrowed(view, request.within) : view;
  const { namespace, runtime } = cluster;
  let page: Listed[] = [];
  let pageBytes = 0;
  let wanted = request.limit || Infinity;
  let turnEndsMs = runtime.clock.nowMs() + TURN_MS;
  for (const walk of walksFor(request.pattern)) {
    let path = firstPath(cluster, walk, request.startAfter);
    while (path !== undefined && (walk.exact ? path === walk.prefix : path.startsWith(walk.prefix))) {
      let listed: Listed | undefined;
      if (walk.matches(path)) {
        const peeked = lookup.peek(path);
        const { revision, certain } = peeked.certain ? peeked : await lookup.find(path);
        // Leaving a path out says that it is deleted, and that cannot be marked as stale.
        if (revision?.entry.tombstone && !certain && !request.partial) throw unsettled(path);
        if (revision && !revision.entry.tombstone) {
          const folder = folderOf(walk, path);
          listed =
            folder === undefined
              ? { entry: entryToWire(lookup.shown(revision.entry)), stale: !certain }
              : { entry: { path: folder }, folder: true, stale: !certain };
          page.push(listed);
          pageBytes += encodedSizeBound(revision.entry);
          if (--wanted === 0) {
            yield page;
            return;
          }
        }
      }
      if (pageBytes >= PAGE_BYTES || runtime.clock.nowMs() >= turnEndsMs) {
        yield page;
        await sleep(runtime.clock, 0, signal);
        [page, pageBytes, turnEndsMs] = [[], 0, runtime.clock.nowMs() + TURN_MS];
      }
      path = listed ? pathAfterListed(cluster, walk, path) : namespace.nextPath(path, false);
    }
  }
  yield page;
}

function narrowed({ namespace, runtime }: View, within: string): View {
  const nextPath = (path: string, inclusive: boolean): string | undefined => {
    const next =
      comparePaths(path, within) < 0 ? namespace.nextPath(within, true) : namespace.nextPath(path, inclusive);
    return next?.startsWith(within) ? next : undefined;
  };
  return { namespace: { nextPath }, runtime };
}

function walksFor(pattern: string): Walk[] {
  if (pattern === "") return [{ prefix: "/", matches: () => true }];
  const glob = compileGlob(pattern);
  if (!glob.literal) return [{ prefix: glob.prefix, matches: (path) => glob.matches(path) }];
  const folder = glob.prefix.endsWith("/") ? glob.prefix : `${glob.prefix}/`;
  const children = { prefix: folder, matches: (path: string) => path !== folder, childrenOnly: true };
  return folder === glob.prefix ? [children] : [{ prefix: glob.prefix, matches: () => true, exact: true }, children];
}

function firstPath(cluster: View, walk: Walk, startAfter: string): string | undefined {
  if (comparePaths(startAfter, walk.prefix) < 0) return cluster.namespace.nextPath(walk.prefix, true);
  return pathAfterListed(cluster, walk, startAfter);
}

function pathAfterListed({ namespace }: View, walk: Walk, path: string): string | undefined {
  const folder = folderOf(walk, path);
  // "0" follows "/", so this is the first path that is not in the folder.
  return folder === undefined ? namespace.nextPath(path, false) : namespace.nextPath(`${folder.slice(0, -1)}0`, true);
}

function folderOf({ childrenOnly, prefix }: Walk, path: string): string | undefined {
  const slash = childrenOnly && path.startsWith(prefix) ? path.indexOf("/", prefix.length) : -1;
  return slash === -1 ? undefined : path.slice(0, slash + 1);
}
