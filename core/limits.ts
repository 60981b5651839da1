export const KiB = 1024;
export const MiB = 1024 * KiB;

export const MAX_PATH_BYTES = 2048;
/** Of a hidden entry, whose key holds a path with its escapes, and a revision. */
export const MAX_KEY_BYTES = 2 * MAX_PATH_BYTES + 18;
export const MAX_PATTERN_BYTES = 4096;
/** Names and values together, in UTF-8. */
export const MAX_ATTRIBUTE_BYTES = 8 * KiB;
export const MAX_LINEAGE_BYTES = 8 * KiB;
export const MAX_MESSAGE_BYTES = 4 * MiB;
/** Versions are stored as SQLite's signed 64-bit integers. */
export const MAX_VERSION = 2n ** 63n - 1n;
export const MAX_REPLICAS = 9;
export const MAX_STANDBYS = 8;
/** Of one composed write. */
export const MAX_PARTS = 1000;

/** That have settings of their own. Every store is sent their names in one message. */
export const MAX_FOLDERS_WITH_SETTINGS = 1000;
export const DAY_MS = 86_400_000;
/** Of `keep` and `expire`. */
export const SHORTEST_PERIOD_MS = 1000;
export const LONGEST_PERIOD_MS = 100 * 365 * DAY_MS;

export const MAX_VERSIONED_BUCKETS = 1000;
/** How often a bucket's versioning and default retention may change. All of its eras lie in one entry. */
export const MAX_ERAS = 250;
/** The last of them can only add protection. */
export const RESERVED_ERAS = 50;
/** Of one revision, as JSON. The rest of its note is for its locks. */
export const MAX_TAG_BYTES = 7.5 * KiB;
export const LONGEST_RETENTION_MS = 36_525 * DAY_MS;

/** Named tokens and S3 keys in the cluster's list, with those that have ended. */
export const MAX_CREDENTIALS = 10_000;
/** How long a shared link may last. */
export const LONGEST_LINK_MS = 10 * 365 * DAY_MS;

/** Up to this size a file travels whole, in one batched call, and not as a stream. */
export const SMALL_TRANSFER_BYTES = 256 * KiB;
/** The size of the messages that a stream of bytes is cut into. */
export const PIECE_BYTES = 1 * MiB;
/** A message that lists entries is closed once it has grown to about this size. */
export const PAGE_BYTES = 256 * KiB;

/** Held or awaited in one session. ZooKeeper ends a session in one transaction, which names them all and must fit 1 MB. */
export const MAX_LOCKS = 4096;

/** Of a limit on a transfer's rate. Any slower, and an upload that shares it with others would be dropped as idle. */
export const LOWEST_BYTES_PER_SECOND = KiB;
