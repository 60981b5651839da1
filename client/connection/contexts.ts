// Lets a call on two connections reach below the public face of each, without adding to that face.
import { CairnError } from "../../core/errors.js";
import type { Cairn } from "../types/types.js";
import type { Context } from "./context.js";

const contexts = new WeakMap<Cairn, Context>();

export function withContext(cairn: Cairn, context: Context): Cairn {
  contexts.set(cairn, context);
  return cairn;
}

export function contextOf(cairn: Cairn): Context {
  const context = contexts.get(cairn);
  if (!context) throw new CairnError("invalid", "The destination must be a connection, as connect() gives it.");
  return context;
}
