// Assignability is too kind to tell whether types have broken: it overlooks an optional field that is gone, and
// compares the parameters of methods both ways. It is also too harsh, since no class with a private member is
// assignable to its twin. So this walks the two sets of declarations side by side.
import ts from "typescript";

const { ModifierFlags, ObjectFlags, SignatureKind, SymbolFlags, TypeFlags } = ts;

const OPTIONS = {
  strict: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  lib: ["lib.es2023.d.ts"],
  types: [],
};

/** Which way values of a type travel: from the package to the user's program, or from the program to the package. */
const GIVEN = "given";
const TAKEN = "taken";
const opposite = (flow) => (flow === GIVEN ? TAKEN : GIVEN);

/** Compares two .d.ts files. Gives a sentence, which begins with an export's name, for each change that breaks a program. */
export function breakingChanges(beforeFile, afterFile) {
  const program = ts.createProgram([beforeFile, afterFile], OPTIONS);
  return new Comparison(program).ofModules(program.getSourceFile(beforeFile), program.getSourceFile(afterFile));
}

const modifiersOf = (declaration) => (declaration ? ts.getCombinedModifierFlags(declaration) : 0);
const isOptional = (member) => Boolean(member.flags & SymbolFlags.Optional);
const isReadonly = (member) => Boolean(modifiersOf(member.valueDeclaration) & ModifierFlags.Readonly);
const alternativesOf = (type) => (type.isUnion() ? type.types : [type]);

/** 0 for private, 1 for protected and 2 for public. */
function visibilityOf(declaration) {
  const modifiers = modifiersOf(declaration);
  if (modifiers & ModifierFlags.Private || (declaration?.name && ts.isPrivateIdentifier(declaration.name))) return 0;
  return modifiers & ModifierFlags.Protected ? 1 : 2;
}

class Comparison {
  #program;
  #checker;
  /** The comparisons that are under way, so that a recursive type ends. */
  #open = [];
  /** For each old type, the ways in which the exported values carry it. */
  #flows = new Map();

  constructor(program) {
    this.#program = program;
    this.#checker = program.getTypeChecker();
  }

  ofModules(beforeFile, afterFile) {
    const [before, after] = [this.#exportsOf(beforeFile), this.#exportsOf(afterFile)];
    if (before.size === 0) throw new Error(`${beforeFile.fileName} exports nothing.`);
    const compareEach = (meaning, compare) =>
      [...before]
        .filter(([, { flags }]) => flags & meaning)
        .flatMap(([name, { target }]) => {
          const twin = after.get(name);
          return twin?.flags & meaning ? compare(target, twin.target, name) : `${name} is no longer exported`;
        });
    // Values go first, since they show which way each named type travels.
    const ofValues = compareEach(SymbolFlags.Value, (old, now, name) => this.#typesOf(old, now, GIVEN, name));
    const ofTypes = compareEach(SymbolFlags.Type, (old, now, name) => {
      const [oldType, newType] = [old, now].map((symbol) => this.#checker.getDeclaredTypeOfSymbol(symbol));
      const flows = [...(this.#flows.get(oldType) ?? [GIVEN, TAKEN])];
      return flows.flatMap((flow) => this.#types(oldType, newType, flow, name));
    });
    return [...new Set([...ofValues, ...ofTypes])];
  }

  #exportsOf(file) {
    const resolve = (symbol) => (symbol.flags & SymbolFlags.Alias ? this.#checker.getAliasedSymbol(symbol) : symbol);
    const symbols = this.#checker.getExportsOfModule(this.#checker.getSymbolAtLocation(file));
    // `export type` of a class leaves its name, but takes away its value.
    const values = this.#checker.getTypeOfSymbol(this.#checker.getSymbolAtLocation(file));
    return new Map(
      symbols.map((symbol) => {
        const target = resolve(symbol);
        const flags = values.getProperty(symbol.name) ? target.flags : target.flags & ~SymbolFlags.Value;
        return [symbol.name, { target, flags }];
      }),
    );
  }

  #typesOf(before, after, flow, path) {
    return this.#types(this.#checker.getTypeOfSymbol(before), this.#checker.getTypeOfSymbol(after), flow, path);
  }

  #types(before, after, flow, path) {
    for (const type of [before, ...alternativesOf(before)])
      this.#flows.set(type, new Set(this.#flows.get(type)).add(flow));
    if (before === after) return [];
    if (this.#open.some((open) => open.before === before && open.after === after && open.flow === flow)) return [];
    this.#open.push({ before, after, flow });
    const changes = this.#differentTypes(before, after, flow, path);
    this.#open.pop();
    return changes;
  }

  #differentTypes(before, after, flow, path) {
    const changed = [`${path} was ${this.#checker.typeToString(before)}, and is ${this.#checker.typeToString(after)}`];
    if (after.flags & (TypeFlags.Any | TypeFlags.Unknown)) return flow === TAKEN ? [] : changed;
    if (before.flags & TypeFlags.Any) return changed;
    if (before.flags & (TypeFlags.Void | TypeFlags.Unknown) && flow === GIVEN) return [];
    if (before.isUnion() || after.isUnion()) return this.#unions(before, after, flow, path);
    if (before.isTypeParameter() && after.isTypeParameter()) {
      const bound = (type) => type.getConstraint() ?? this.#checker.getUnknownType();
      return this.#types(bound(before), bound(after), TAKEN, path);
    }
    if (this.#isForeign(before) && before.target && before.target === after.target) {
      const [old, now] = [before, after].map((type) => this.#checker.getTypeArguments(type));
      return old.flatMap((argument, index) => this.#types(argument, now[index], flow, path));
    }
    if (this.#hasOwnShape(before) && after.flags & (TypeFlags.Object | TypeFlags.Intersection))
      return this.#shapes(before, after, flow, path);
    const [from, to] = flow === GIVEN ? [after, before] : [before, after];
    return this.#checker.isTypeAssignableTo(from, to) ? [] : changed;
  }

  #unions(before, after, flow, path) {
    const [old, now] = [alternativesOf(before), alternativesOf(after)];
    const unmatched = (type, others, compare, verdict) => {
      const attempts = others.map((other) => ({ other, changes: compare(other) }));
      if (attempts.some(({ changes }) => changes.length === 0)) return [];
      const namesake = attempts.find(({ other }) => type.symbol && other.symbol?.name === type.symbol.name);
      return namesake?.changes ?? [`${path} ${verdict} ${this.#checker.typeToString(type)}`];
    };
    const lost = (type) => unmatched(type, now, (other) => this.#types(type, other, flow, path), "can no longer be");
    if (flow === TAKEN) return old.flatMap(lost);
    const gained = (type) => unmatched(type, old, (other) => this.#types(other, type, flow, path), "can now be");
    // A list of names, such as the error codes, may grow. It may not shrink, since programs compare with each name.
    const names = old.filter((type) => type.isStringLiteral());
    const isAddedName = (type) => names.length > 1 && type.isStringLiteral();
    return [...names.flatMap(lost), ...now.filter((type) => !isAddedName(type)).flatMap(gained)];
  }

  #shapes(before, after, flow, path) {
    const [old, now] = [this.#membersOf(before), this.#membersOf(after)];
    const demanded = flow === TAKEN ? [...now].filter(([name, member]) => !old.has(name) && !isOptional(member)) : [];
    return [
      ...[...old].flatMap(([name, member]) => this.#members(member, now.get(name), flow, `${path}.${name}`)),
      ...demanded.map(([name]) => `${path}.${name} is new and required`),
      ...this.#checker.getIndexInfosOfType(before).flatMap(({ keyType, type }) => {
        const twin = this.#checker.getIndexInfosOfType(after).find((info) => info.keyType === keyType);
        return twin ? this.#types(type, twin.type, flow, `${path}[]`) : `${path}[] is gone`;
      }),
      ...[SignatureKind.Call, SignatureKind.Construct].flatMap((kind) =>
        this.#overloads(...[before, after].map((type) => this.#checker.getSignaturesOfType(type, kind)), flow, path),
      ),
    ];
  }

  #membersOf(type) {
    const visible = type.getProperties().filter((member) => visibilityOf(member.valueDeclaration) > 0);
    return new Map(visible.map((member) => [member.name, member]));
  }

  #members(before, after, flow, path) {
    if (!after || visibilityOf(after.valueDeclaration) < visibilityOf(before.valueDeclaration))
      return [`${path} is gone`];
    // Both inherit it from one type, such as Readable. What a generic type hands down depends on its arguments.
    const declaration = before.valueDeclaration;
    if (declaration && declaration === after.valueDeclaration && !declaration.parent.typeParameters) return [];
    if (flow === TAKEN && isOptional(before) && !isOptional(after)) return [`${path} is now required`];
    if (flow === GIVEN && !isOptional(before) && isOptional(after)) return [`${path} is now optional`];
    if (!isReadonly(before) && isReadonly(after)) return [`${path} is now read-only`];
    return this.#typesOf(before, after, flow, path);
  }

  #overloads(before, after, flow, path) {
    const callable = (signature) => visibilityOf(signature.declaration) === 2;
    return before.filter(callable).flatMap((old) => {
      const attempts = after.filter(callable).map((now) => this.#signatures(old, now, flow, path));
      return attempts.sort((a, b) => a.length - b.length)[0] ?? `${path} can no longer be called`;
    });
  }

  #signatures(before, after, flow, path) {
    const changes = this.#types(before.getReturnType(), after.getReturnType(), flow, `${path}()`);
    const [old, now] = [this.#parametersOf(before), this.#parametersOf(after)];
    for (const [index, { name, type, required, rest }] of old.entries()) {
      const [twin, at] = [now[index], `${path}(${name})`];
      if (!twin || (rest && !twin.rest)) changes.push(`${at} is gone`);
      else if (flow === GIVEN && !required && twin.required) changes.push(`${at} is now required`);
      else changes.push(...this.#types(type, twin.type, opposite(flow), at));
    }
    // A callback may be passed more than it asks for.
    const demanded = flow === GIVEN ? now.slice(old.length).filter(({ required }) => required) : [];
    return [...changes, ...demanded.map(({ name }) => `${path}(${name}) is new and required`)];
  }

  #parametersOf(signature) {
    return signature.parameters.map((parameter) => {
      const rest = ts.isRestParameter(parameter.valueDeclaration);
      const required = !rest && !this.#checker.isOptionalParameter(parameter.valueDeclaration);
      return { name: parameter.name, type: this.#checker.getTypeOfSymbol(parameter), required, rest };
    });
  }

  /** Such as Promise, Buffer or a tuple. `Pick` and `Record` are not: they only reshape what they are given. */
  #isForeign(type) {
    if (this.#checker.isTupleType(type)) return true;
    const file = type.symbol?.declarations?.[0]?.getSourceFile();
    if (!file || type.objectFlags & ObjectFlags.Mapped) return false;
    return this.#program.isSourceFileDefaultLibrary(file) || this.#program.isSourceFileFromExternalLibrary(file);
  }

  #hasOwnShape(type) {
    return Boolean(type.flags & (TypeFlags.Object | TypeFlags.Intersection)) && !this.#isForeign(type);
  }
}
