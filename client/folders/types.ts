import type { CallOptions, FileInfo } from "../types.js";

export interface Change {
  action: "upload" | "download" | "copy" | "move" | "delete" | "mkdir";
  /** In the cluster. A folder's ends in "/". */
  path: string;
  /** The source of a copy or a move. */
  from?: string;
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
  /** True for what Cairn never stores, such as a symbolic link. False for a failure. */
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
  onChange?: (change: Change) => void;
  /** Without this, a call in which some files failed does the rest and then rejects. */
  onProblem?: (problem: Problem) => void;
  onProgress?: (progress: Progress) => void;
}

export interface SyncOptions extends FolderOptions {
  /** Also deletes what the source lacks, unless anything else has failed. */
  delete?: boolean;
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
  uploadFolder(local: string, path: string, options?: FolderOptions): Promise<Summary>;
  /** Fetches the contents of a folder into `local`, and never writes outside it. */
  downloadFolder(path: string, local: string, options?: FolderOptions): Promise<Summary>;
  copyFolder(from: string, to: string, options?: FolderOptions): Promise<Summary>;
  moveFolder(from: string, to: string, options?: FolderOptions): Promise<Summary>;
  deleteFolder(path: string, options?: FolderOptions): Promise<Summary>;
  deleteGlob(pattern: string, options?: DeleteGlobOptions): Promise<Summary>;
  /** Uploads or downloads what differs. The cluster's side is written `cairn:/path`. */
  sync(from: string, to: string, options?: SyncOptions): Promise<Summary>;
}
