import type { MessageInitShape } from "@bufbuild/protobuf";
import { type Entry, NO_ATTRIBUTES } from "../core/entry.js";
import { asCairnError, CairnError, ERROR_CODES, ERROR_REASONS, escapeControls } from "../core/errors.js";
import type { SeenState, SparedPath } from "../core/term.js";
import type * as wire from "./gen/cairn/v1/common_pb.js";

const LONGEST_PROBLEM = 500;

/** Fails on a message that lacks a field that it cannot do without. */
export function required<T>(value: T | undefined, field: string): T {
  if (value === undefined) throw new CairnError("invalid", `The message has no ${field}.`);
  return value;
}

export function entryToWire(entry: Entry): MessageInitShape<typeof wire.EntrySchema> {
  const { path, revision, version, tombstone, checksum, attributes, lineage } = entry;
  const size = BigInt(entry.size);
  return {
    path,
    revision,
    version,
    tombstone,
    size,
    checksum,
    modifiedMs: BigInt(entry.modifiedMs),
    takenMs: BigInt(entry.takenMs ?? 0),
    attributes,
    lineage,
  };
}

export function entryFromWire(message: wire.Entry | undefined): Entry {
  const { path, revision, version, tombstone, size, checksum, modifiedMs, takenMs, attributes, lineage } = required(
    message,
    "entry",
  );
  return {
    path,
    revision,
    version,
    tombstone,
    size: Number(size),
    checksum,
    modifiedMs: Number(modifiedMs),
    takenMs: Number(takenMs) || undefined,
    attributes: Object.keys(attributes).length > 0 ? attributes : NO_ATTRIBUTES,
    lineage: lineageFromWire(lineage),
  };
}

/** A copy, since decoded bytes would keep their whole message alive. */
export function lineageFromWire(lineage: Uint8Array): Uint8Array | undefined {
  return lineage.length > 0 ? new Uint8Array(lineage) : undefined;
}

export function failureToWire(error: unknown): MessageInitShape<typeof wire.FailureSchema> {
  const { code, message, reason, leader } = asCairnError(error);
  return { code, message, reason, leader };
}

export function failureFromWire(failure: wire.Failure): CairnError {
  return new CairnError(ERROR_CODES.find((code) => code === failure.code) ?? "unavailable", failure.message, {
    reason: ERROR_REASONS.find((reason) => reason === failure.reason),
    leader: failure.leader || undefined,
  });
}

/** Why a store's disk has been refusing writes. `DiskUse` in common.proto describes the fields. */
export interface DiskTrouble {
  readonly problem: string;
  readonly full: boolean;
  readonly unwritable: boolean;
}

export interface DiskUse extends Partial<DiskTrouble> {
  readonly usedBytes: number;
  readonly freeBytes: number;
  /** The part of `usedBytes` that only history refers to. */
  readonly keptBytes?: number;
}

export function diskToWire(disk: DiskUse): MessageInitShape<typeof wire.DiskUseSchema> {
  const { usedBytes, freeBytes, keptBytes = 0, problem, full, unwritable } = disk;
  return {
    problem,
    full,
    unwritable,
    usedBytes: BigInt(usedBytes),
    freeBytes: BigInt(freeBytes),
    keptBytes: BigInt(keptBytes),
  };
}

export function diskFromWire(disk: wire.DiskUse | undefined): DiskUse {
  const { usedBytes = 0, freeBytes = 0, keptBytes = 0 } = disk ?? {};
  const use = { usedBytes: Number(usedBytes), freeBytes: Number(freeBytes), keptBytes: Number(keptBytes) };
  if (!disk?.problem) return use;
  const problem = escapeControls(disk.problem.slice(0, LONGEST_PROBLEM));
  return { ...use, problem, full: disk.full, unwritable: disk.unwritable };
}

export function oracleStateToWire(state: SeenState): MessageInitShape<typeof wire.OracleStateSchema> {
  const { clusterId, epoch, storeIds, zonesSince = 0, sites = [], spared = [], ...rest } = state;
  const lists = { storeIds: [...storeIds], sites: [...sites], spared: [...spared] };
  return { ...rest, ...lists, term: { clusterId, epoch }, zonesSince: BigInt(zonesSince) };
}

export function oracleStateFromWire(message: wire.OracleState | undefined): SeenState {
  const state = required(message, "oracle state");
  const { term, termId, rosterSerial, storeIds, replicas, quorum, minver, maxver } = state;
  const { clusterId, epoch } = required(term, "term");
  return {
    ...{ clusterId, epoch, termId, rosterSerial, storeIds, replicas, quorum, minver, maxver },
    zonesSince: Number(state.zonesSince) || undefined,
    sites: state.sites.map(({ id, address, zone, level, replaces }) => ({
      ...{ id, address },
      ...{ zone: zone || undefined, level: level || undefined, replaces: replaces || undefined },
    })),
    spared: sparedFromWire(state.spared),
  };
}

export function sparedFromWire(spared: readonly wire.SparedPath[]): SparedPath[] {
  return spared.map(({ path, floor, through }) => ({ path, floor, through }));
}
