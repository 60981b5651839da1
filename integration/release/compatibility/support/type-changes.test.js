import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { temporaryDirectory } from "../../../support/cluster.js";
import { breakingChanges } from "./type-changes.js";

// In each case, ⟨before→after⟩ marks what changes, and X stands for a name of the case's own.
const BREAKING = {
  removedFunction: "⟨export function X(): void;→⟩",
  removedType: "⟨export →⟩interface X { a: 1 }",
  classOnlyAsType: "declare class X_ { a: 1 } export ⟨→type ⟩{ X_ as X };",
  removedOption: "export function X(options?: { a?: string; ⟨b?: string→⟩ }): void;",
  removedNestedOption: "export function X(options: { tls?: boolean | { ca?: string; ⟨key?: string→⟩ } }): void;",
  removedPickedOption: 'export function X(options: Pick<{ a?: 1; b?: 2 }, "a"⟨ | "b"→⟩>): void;',
  requiredOption: "export function X(options: { a⟨?→⟩: string }): void;",
  newRequiredOption: "export function X(options: { a?: string; ⟨→b: string⟩ }): void;",
  requiredArgument: "export function X(a⟨?→⟩: string | undefined): void;",
  newRequiredArgument: "export function X(⟨→a: string⟩): void;",
  removedArgument: "export function X(⟨a?: string→⟩): void;",
  narrowedMethod: "export const X: { put(data: string⟨ | Uint8Array→⟩): void };",
  removedOverload: "export function X(a: string): void; ⟨export function X(a: number): void;→⟩",
  narrowedBound: "export function X<T⟨→ extends string⟩>(a: T): T;",
  removedResult: "export function X(): Promise<{ a: 1; ⟨b?: 2→⟩ }>;",
  removedItemField: "export function X(): AsyncIterable<{ a: { b: 1; ⟨c?: 2→⟩ }[] }>;",
  optionalResult: "export function X(): { a⟨→?⟩: string };",
  widenedResult: "export function X(): Promise<string⟨→ | undefined⟩>;",
  retypedResult: "export function X(): { revision: ⟨bigint→number⟩ };",
  untypedResult: "export function X(): Promise<⟨string→any⟩>;",
  retypedRecord: "export function X(): Record<string, ⟨string→number⟩>;",
  readonlyResult: "export function X(): { ⟨→readonly ⟩a: string };",
  readonlyList: "export function X(): ⟨→readonly ⟩string[];",
  removedName: 'export function X(): "a" | "b"⟨ | "c"→⟩;',
  namesToString: 'export function X(): ⟨"a" | "b"→string⟩;',
  callbackLosesField: "export function X(options: { on?: (event: { a: 1; ⟨b?: 2→⟩ }) => void }): void;",
  callbackMustAnswer: "export function X(on: () => ⟨void→boolean⟩): void;",
  hiddenMember: "export class X { ⟨→private ⟩a: string }",
  hiddenConstructor: "export class X { ⟨→private ⟩constructor() }",
  removedBase: "export class X ⟨extends Error →⟩{ a: string }",
  recursiveType: "export interface X { next?: X; ⟨a?: string→⟩ }",
};

const HARMLESS = {
  newExport: "⟨→export function X(): void;⟩",
  newOption: "export function X(options?: { a?: string; ⟨→b?: string⟩ }): void;",
  newArgument: "export function X(a: string⟨→, b?: number⟩): void;",
  optionalArgument: "export function X(a⟨→?⟩: string): void;",
  renamedArgument: "export function X(⟨a→b⟩: string): void;",
  widenedArgument: "export function X(a: string⟨→ | Date⟩): void;",
  newOverload: "⟨→export function X(a: number): void;⟩ export function X(a: string): void;",
  newResult: "export interface X { a: 1; ⟨→b(): void⟩ } export function X_(): Promise<X | undefined>;",
  firstResult: "export function X(): Promise<⟨void→{ a: 1 }⟩>;",
  narrowedResult: "export function X(): string⟨ | undefined→⟩;",
  newName: 'export type X = "a" | "b"⟨→ | "c"⟩; export function X_(): { code: X };',
  callbackGetsMore: "export function X(on: (event: { a: 1; ⟨→b: 2⟩ }⟨→, more: 3⟩) => void): void;",
  privateMembers: "export class X { #private; private ⟨a→b⟩; twin(other: X): X }",
  newMethod: "export class X { a: 1; ⟨→b(): void⟩ }",
  sameGeneric: "export function X<T extends { a: 1 }>(a: T): Promise<T[]>;",
};

/** The names of the cases in which a breaking change is found. */
async function casesFound(t, cases) {
  const directory = await temporaryDirectory(t);
  const source = Object.entries(cases).map(([name, text]) => text.replaceAll("X", name));
  const files = [join(directory, "before.d.ts"), join(directory, "after.d.ts")];
  for (const [side, file] of files.entries())
    await writeFile(file, `${source.join("\n").replace(/⟨(.*?)→(.*?)⟩/g, `$${side + 1}`)}\nexport {};`);
  const changes = breakingChanges(...files);
  return [...new Set(changes.map((change) => /^[a-z]+/i.exec(change)[0]))].sort();
}

test("each change that breaks a program is found", async (t) => {
  t.deepEqual(await casesFound(t, BREAKING), Object.keys(BREAKING).sort());
});

test("additions pass", async (t) => {
  t.deepEqual(await casesFound(t, HARMLESS), []);
});
