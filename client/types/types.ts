import type { Readable } from "node:stream";

export interface ConnectOptions {
  /** `HOST[:PORT][,...][/CHROOT]` */
  zookeeper?: string;
  /** `HOST[:PORT][,...]`. With neither this nor `zookeeper`, 127.0.0.1:7400. */
  nameserver?: string;
  /** How long a call keeps trying without progress, as during a failover. 60 s by default. */
  timeoutMs?: number;
  /** From `cairn admin token`, for a cluster that has a secret. */
  token?: string;
  /**
   * For servers that use TLS. `ca` is the authority that signed their certificates, in PEM; `true` trusts Node's own
   * list.
   */
  tls?: boolean | { ca: string | Uint8Array };
  signal?: AbortSignal;
}

export interface CallOptions {
  /** The call rejects with the signal's reason. An aborted write may still have taken effect. */
  signal?: AbortSignal;
}

export type Chunks = AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string>;

/** A function is called again if the upload has to start over, which a stream could not. */
export type FileData = string | Uint8Array | Chunks | (() => Chunks);

/** A write whose condition does not hold fails with `condition_failed`, and changes nothing. */
export interface Condition {
  /** Only if there is no file at the path. */
  ifAbsent?: boolean;
  /** Only if the file is at this revision. */
  ifRevision?: bigint | number;
}

/**
 * A copy, move, append or write at an offset keeps whichever of these it does not set, except that the last two set
 * `modified` to now.
 */
export interface FileAttributes {
  contentType?: string;
  /** Your own names and values. It is replaced as a whole. */
  metadata?: Record<string, string>;
  executable?: boolean;
  modified?: Date;
}

export interface AppendOptions extends CallOptions, Condition, FileAttributes {
  /** The size of a stream, if it is known, so that stores with room for it are chosen and set that room aside. */
  sizeHint?: number;
  /** Called with how many bytes of the data have been sent. It starts again from 0 if the upload does. */
  onProgress?: (sentBytes: number) => void;
}

export interface CreateOptions extends AppendOptions {
  /** Writes over the file from this byte on, and keeps the rest. It cannot lie past the file's end. */
  offset?: number;
}

export interface BandwidthOptions {
  /** The most that the call sends or fetches in a second, over all of its files. At least 1,024. */
  bytesPerSecond?: number;
}

/** The local file gives `modified` and `executable`, unless these do or there is an `offset`. */
export interface UploadFileOptions extends Omit<CreateOptions, "sizeHint">, BandwidthOptions {}

/** The condition is on the destination. */
export interface CopyOptions extends CallOptions, Condition, FileAttributes {}

export interface DeleteOptions extends CallOptions, Pick<Condition, "ifRevision"> {}

/** Names a revision in history. Give at most one. */
export interface PastOptions {
  /** The one that the path had at this time. */
  at?: Date;
  revision?: bigint | number;
}

export interface ReadOptions extends CallOptions, PastOptions {
  offset?: number;
  /** A range is cut off at the end of the file. */
  length?: number;
}

export interface StatOptions extends CallOptions, PastOptions {
  /** Lets a standby nameserver answer, even while none leads. Its answer may be out of date, and is marked `stale`. */
  stale?: boolean;
}

export interface ListOptions extends Omit<StatOptions, "revision"> {
  /** Lists the last revision of each deleted file that history has. */
  deleted?: boolean;
  /** Lists the files that the leader knows of, even while too many stores are away for the listing to be complete. */
  partial?: boolean;
  /** Begins after this path, such as the last of the page before. */
  startAfter?: string;
  /** Ends after this many items. */
  limit?: number;
}

export interface LockOptions {
  /** Lets other shared holders in, and keeps only exclusive ones out. */
  shared?: boolean;
  /** Calls off the wait. It does nothing to a lock that has been granted. */
  signal?: AbortSignal;
}

export interface Lock {
  /** Aborts, with a CairnError, once the lock can no longer be relied on. `release` does not abort it. */
  readonly lost: AbortSignal;
  /** Never rejects, and may be called twice. If the cluster is out of reach, the lock runs out by itself. */
  release(): Promise<void>;
}

export interface FileInfo {
  path: string;
  size: number;
  /** Names this write of the file. A later write has a higher one. */
  revision: bigint;
  /** Starts at `revision`, and is raised by garbage collection. */
  version: bigint;
  modified: Date;
  /** CRC-32 of the content. */
  checksum: number;
  contentType: string | undefined;
  metadata: Record<string, string>;
  executable: boolean;
  /** This may not be the latest revision: a standby answered, or too many stores are away. */
  stale: boolean;
}

export interface FileStat extends FileInfo {
  /** The addresses of the stores with a sound copy. */
  replicas: string[];
}

export interface ListItem extends FileInfo {
  /** A child folder in the listing of a folder. Its path ends in "/", and its numbers are 0. */
  folder: boolean;
  /** In a listing of deleted files. */
  deletedAt?: Date;
}

/** One write of a path. */
export interface HistoryItem extends FileInfo {
  /** When the cluster took it. Undefined if that was before Cairn noted such times. */
  time: Date | undefined;
  /** It is a delete, and has no content. */
  deleted: boolean;
  /** It is the live file. */
  current: boolean;
  /** Those that S3 has given this revision, if any. */
  tags?: Record<string, string>;
  /** Its ACL lets anyone read it through a gateway. */
  public?: true;
  /** S3's object lock keeps it until then. */
  lockedUntil?: Date;
  /** S3's object lock keeps it until the hold is lifted. */
  legalHold?: true;
}

export interface ShareOptions extends CallOptions, Pick<PastOptions, "revision"> {
  /** A day from now by default, and at most 10 years. */
  expires?: Date;
}

export interface SharedLink {
  url: string;
  /** Sooner than was asked for, if the token expires sooner. */
  expires: Date;
}

export interface FileStream extends Readable {
  /** The revision that is being read. */
  readonly info: FileInfo;
}

/** A connection to a cluster. Calls may run concurrently, and fail with a CairnError. */
export interface Cairn extends FolderCalls, HistoryCalls {
  /** Creates or replaces a file. Readers see the old content or the new, whole. */
  create(path: string, data: FileData, options?: CreateOptions): Promise<FileInfo>;
  /** Stores a local file. If that is rewritten meanwhile, it tries again, and after three tries stores nothing. */
  uploadFile(local: string, path: string, options?: UploadFileOptions): Promise<FileInfo>;
  /** Adds to the end of a file, or creates it. Concurrent appends each land once, whole. */
  append(path: string, data: FileData, options?: AppendOptions): Promise<FileInfo>;
  /** Copies a file on the stores, which share the bytes between the two. */
  copy(from: string, to: string, options?: CopyOptions): Promise<FileInfo>;
  /** Copies a file, and then deletes the revision that it copied. A newer one stays, and the move fails. */
  move(from: string, to: string, options?: CopyOptions): Promise<FileInfo>;
  read(path: string, options?: ReadOptions): Promise<FileStream>;
  readFile(path: string, options?: ReadOptions): Promise<Buffer>;
  stat(path: string, options?: StatOptions): Promise<FileStat>;
  delete(path: string, options?: DeleteOptions): Promise<void>;
  /** Everything, the matches of a glob, or the children of a folder, in the order of the paths' UTF-8 bytes. */
  list(pattern?: string, options?: ListOptions): AsyncIterable<ListItem>;
  /** A link from which anyone can download the file, with no token. It ends if the token is revoked. */
  share(path: string, options?: ShareOptions): Promise<SharedLink>;
  /** Waits its turn, however long, for an advisory lock. The path is only a name: no file need be there. */
  lock(path: string, options?: LockOptions): Promise<Lock>;
  /** Gives undefined where `lock` would wait. */
  tryLock(path: string, options?: LockOptions): Promise<Lock | undefined>;
  /** Fails the calls that are under way, frees the locks, and lets the process exit. */
  close(): Promise<void>;
}

export interface Change {
  action: "upload" | "download" | "copy" | "move" | "delete" | "mkdir";
  /** In the cluster. A folder's ends in "/". */
  path: string;
  /** The source of a copy or a move. */
  from?: string;
  /** The revision of `from` that a restore has copied. */
  revision?: bigint;
  /** The local file that was read, written or deleted. */
  local?: string;
  size: number;
  /** The file that was stored or fetched. A dry run has none. */
  info?: FileInfo;
}

export interface Problem {
  /** Local or in the cluster, whichever is at fault. */
  path: string;
  /** One sentence. */
  message: string;
  /** True for what is passed over by design, such as a socket. False for a failure. */
  skipped: boolean;
}

/** What has been dealt with, whether it was transferred, unchanged or failed. */
export interface Progress {
  files: number;
  totalFiles: number;
  bytes: number;
  totalBytes: number;
}

export interface FolderOptions extends CallOptions {
  /** Reports what would change, and changes nothing. */
  dryRun?: boolean;
  /** Lines of a gitignore file that lies in the folder. What they match is neither transferred nor deleted. */
  exclude?: readonly string[];
  /** Patterns of the same form. If there are any, what none of them matches is left out too. */
  include?: readonly string[];
  onChange?: (change: Change) => void;
  /** Without this, a call in which some files failed does the rest and then rejects. */
  onProblem?: (problem: Problem) => void;
  onProgress?: (progress: Progress) => void;
}

export interface CopyFolderOptions extends FolderOptions {
  /** Replaces no file. One whose destination exists counts as unchanged, and a move leaves it where it is. */
  skipExisting?: boolean;
}

export interface TransferOptions extends CopyFolderOptions, BandwidthOptions {
  /** Keeps symbolic links as links. Otherwise they are skipped. */
  links?: boolean;
}

export interface UploadFolderOptions extends TransferOptions {
  /** Gives the content type for the path of a file that is uploaded, unless a sync finds one on the stored file. */
  contentTypeOf?: (path: string) => string | undefined;
}

export interface SyncOptions extends UploadFolderOptions {
  /** The connection whose cluster `to` is in, if that is not this one's. */
  destination?: Cairn;
  /** Also deletes what the source lacks, unless anything else has failed. */
  delete?: boolean;
  /** If more files than this would be deleted, none is, and that is a failure. */
  maxDelete?: number;
  /** Asked before anything changes, if files are about to be deleted. False ends the call. */
  confirmDelete?: (counts: { sourceFiles: number; extraFiles: number }) => Promise<boolean> | boolean;
}

export interface DeleteGlobOptions extends FolderOptions {
  /** Also deletes everything in the folders that match. */
  recursive?: boolean;
}

export interface Summary {
  /** Uploaded, downloaded, copied or moved. Folders are counted nowhere. */
  files: number;
  bytes: number;
  unchanged: number;
  deleted: number;
  problems: Problem[];
}

export interface Usage {
  path: string;
  files: number;
  /** Of the files' contents, each counted once. */
  size: number;
  /** The revisions in history that are no longer live, if there are any. */
  keptRevisions?: number;
  /** Of those, each counted in full, though they may share bytes on the stores. */
  keptSize?: number;
  /** Too many stores are away to be sure of these numbers. */
  stale: boolean;
}

/** A folder may be named with or without its final "/". None of these is atomic, and each can be run again. */
export interface FolderCalls {
  /** Makes a folder that stays when it is empty. */
  mkdir(path: string, options?: CallOptions): Promise<FileInfo>;
  /** Adds up a folder, a file, or everything. */
  du(path?: string, options?: CallOptions): Promise<Usage>;
  /** Stores the contents of a local folder below `path`. */
  uploadFolder(local: string, path: string, options?: UploadFolderOptions): Promise<Summary>;
  /** Fetches the contents of a folder into `local`, and never writes outside it. */
  downloadFolder(path: string, local: string, options?: TransferOptions): Promise<Summary>;
  copyFolder(from: string, to: string, options?: CopyFolderOptions): Promise<Summary>;
  moveFolder(from: string, to: string, options?: CopyFolderOptions): Promise<Summary>;
  deleteFolder(path: string, options?: FolderOptions): Promise<Summary>;
  deleteGlob(pattern: string, options?: DeleteGlobOptions): Promise<Summary>;
  /** Uploads, downloads or copies what differs. A side that is in a cluster is written `cairn:/path`. */
  sync(from: string, to: string, options?: SyncOptions): Promise<Summary>;
}

/** 0 turns a setting off, and null has the folder inherit it. One that is left out stays as it is. */
export interface FolderChanges {
  /** How long a revision stays in history after it is replaced or deleted. */
  keepMs?: number | null;
  /** The most that the live files may take. */
  quotaBytes?: number | null;
  /** The age at which files are deleted. */
  expireMs?: number | null;
}

export interface Setting {
  /** 0 if it is turned off. */
  value: number;
  /** The folder that has it: this one, or the nearest above. */
  from: string;
}

/** The settings that apply in a folder. */
export interface FolderSettings {
  path: string;
  keepMs?: Setting;
  quotaBytes?: Setting;
  expireMs?: Setting;
  /** How much of the quota is used. */
  usedBytes?: number;
  /** From this time on, history shows all that the folder has held, but for purges. */
  keptSince?: Date;
  /** Of the S3 bucket that the folder is or lies in, if that has versions. They are history that does not expire. */
  versioning?: "enabled" | "suspended" | "locking";
  /** What else S3 has set on that bucket, such as "lifecycle" or "policy". */
  bucketConfiguration?: string[];
}

/** With neither `at` nor `revision`, it brings back what is deleted. */
export interface RestoreOptions extends FolderOptions, PastOptions {
  /** Puts it here, and leaves the original place alone. */
  to?: string;
  /** With `at`, also deletes the files that were not there then. With `to`, only if nothing else has failed. */
  delete?: boolean;
}

export interface PurgeOptions extends CallOptions {
  /** Also purges everything below the folder of that name. */
  recursive?: boolean;
}

/** What a purge has removed. */
export interface Purged {
  revisions: number;
  /** Of those revisions, each counted in full. */
  size: number;
  deletes: number;
  /** The revisions that stay because S3's object lock keeps them, if there are any. */
  locked?: number;
}

export interface HistoryCalls {
  folder(path: string, options?: CallOptions): Promise<FolderSettings>;
  /** Once it resolves, the files that are there are kept. Any change but a longer `keepMs` takes an admin. */
  setFolder(path: string, changes: FolderChanges, options?: CallOptions): Promise<FolderSettings>;
  /** The revisions and deletes of a file, or of all that is below a folder, newest first. */
  history(path: string, options?: CallOptions): Promise<HistoryItem[]>;
  /** Puts a file or a folder back as it was, by copies on the stores. It can be run again, and undone. */
  restore(path: string, options?: RestoreOptions): Promise<Summary>;
  /** Removes history for good, and leaves the live files. It takes an admin. */
  purge(path: string, options?: PurgeOptions): Promise<Purged>;
}
