// What each command's operands are. All else about a command is read from its definition.
import { hasScheme } from "../arguments/paths.js";
import { profileBefore } from "../arguments/sync-sides.js";

/** "either" is a path in the cluster, or a local one if the cluster has none that begins so. */
export type OperandKind = "cluster" | "local" | "either" | "profile's path" | "profile" | "profile or none";

interface Operand {
  /** What has been typed of it. */
  readonly text: string;
  readonly position: number;
  readonly others: readonly string[];
}

const inCluster = (): OperandKind => "cluster";
const fromTo = ({ others }: Operand): OperandKind => (others.some(hasScheme) ? "local" : "either");

/** By the command's full name. A path that begins with "cairn:" is in the cluster, whatever this says. */
export const OPERANDS: Partial<Record<string, (operand: Operand) => OperandKind | undefined>> = {
  create: ({ position, text }) => (position > 0 && /^(\/|$)/.test(text) ? "either" : "local"),
  append: ({ position }) => (position === 0 ? "local" : "cluster"),
  read: ({ position, text }) => (position === 0 ? "cluster" : text.startsWith("/") ? "either" : "local"),
  cat: inCluster,
  copy: fromTo,
  move: fromTo,
  sync: ({ text }) => (profileBefore(text) === undefined ? "local" : "profile's path"),
  delete: inCluster,
  list: inCluster,
  stat: inCluster,
  share: inCluster,
  mkdir: inCluster,
  du: inCluster,
  folder: inCluster,
  history: inCluster,
  restore: inCluster,
  purge: inCluster,
  lock: ({ position }) => (position === 0 ? "cluster" : "local"),
  mount: ({ position }) => (position === 0 ? "local" : undefined),
  init: ({ position }) => (position === 0 ? "local" : undefined),
  node: ({ position }) => (position === 0 ? "local" : undefined),
  doctor: ({ position }) => (position === 0 ? "local" : undefined),
  "profile use": ({ position }) => (position === 0 ? "profile or none" : undefined),
  "profile remove": ({ position }) => (position === 0 ? "profile" : undefined),
};
