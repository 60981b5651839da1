import type { Database } from "better-sqlite3";
import { type CommandName, commands } from "./commands.js";
import { assertSafeChange, type StoreState } from "./state.js";
import { type EntryChange, Tables } from "./tables.js";

export type Command = readonly [name: CommandName, argument: unknown];

export interface Committed {
  /** One for each command. */
  readonly outcomes: readonly { readonly result: unknown; readonly changes: readonly EntryChange[] }[];
  readonly state: StoreState;
  readonly madeGarbage: boolean;
  /** The error that has cost the index its ballast, if one has since the last commit. */
  readonly shortage?: PlainError;
}

/** An error in a form that can pass between threads. */
export interface PlainError {
  readonly message: string;
  readonly code?: string;
  readonly stack?: string;
}

/** Applies all of the commands or none, and resolves once they are flushed. One call at a time. */
export type CommitBatch = (batch: readonly Command[]) => Promise<Committed>;

/** The blocking form of CommitBatch. */
export function batchWriter(database: Database): (batch: readonly Command[]) => Committed {
  const tables = new Tables(database);
  const transaction = database.transaction((batch: readonly Command[], before: StoreState) => {
    const outcomes = batch.map(([name, argument]) => {
      const changes: EntryChange[] = [];
      return { result: commands[name](tables, (change) => changes.push(change), argument as never), changes };
    });
    assertSafeChange(before, tables.state);
    tables.saveState();
    return outcomes;
  });
  return (batch) => {
    const before = tables.state;
    tables.state = { ...before };
    tables.madeGarbage = false;
    try {
      return { outcomes: transaction.immediate(batch, before), state: tables.state, madeGarbage: tables.madeGarbage };
    } catch (error) {
      tables.state = before;
      throw error;
    }
  };
}
