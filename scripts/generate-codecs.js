// A plugin for `buf generate`: a reader and a writer for each message, made of the steps in proto/wire.
import { ScalarType } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence } from "@bufbuild/protobuf/wkt";
import { createEcmaScriptPlugin, runNodeJs } from "@bufbuild/protoplugin";

const [VARINT, DELIMITED, FIXED32] = [0, 2, 5];

/** The types that Cairn's messages use. `step` ends the names of the functions that read and write one. */
const SCALARS = {
  [ScalarType.BOOL]: { step: "Bool", wire: VARINT, zero: "false" },
  [ScalarType.UINT32]: { step: "Uint32", wire: VARINT, zero: "0" },
  [ScalarType.FIXED32]: { step: "Fixed32", wire: FIXED32, zero: "0" },
  [ScalarType.UINT64]: { step: "Uint64", wire: VARINT, zero: "0n" },
  [ScalarType.INT64]: { step: "Int64", wire: VARINT, zero: "0n" },
  [ScalarType.STRING]: { step: "Text", wire: DELIMITED, zero: '""' },
  [ScalarType.BYTES]: { step: "Bytes", wire: DELIMITED, zero: "r.NO_BYTES" },
};
const ENUM = { step: "Enum", wire: VARINT, zero: "0" };

function typeOf(field) {
  const type = field.message ? { wire: DELIMITED } : field.enum ? ENUM : SCALARS[field.scalar];
  if (!type || (field.fieldKind === "map" && (field.scalar !== ScalarType.STRING || field.mapKey !== field.scalar)))
    throw new Error(`The codec does not know the type of ${field.toString()}.`);
  return type;
}

const nameOf = ({ typeName }) => typeName.replace(/(?:^|\.)(.)/g, (_, letter) => letter.toUpperCase());
const tagOf = (field, wire = typeOf(field).wire) => 8 * field.number + wire;
/** Such a field is left out when it is zero or empty, and so is never undefined once it has been read. */
const isImplicit = (field) => field.presence === FeatureSet_FieldPresence.IMPLICIT;

function blankOf({ typeName, members }) {
  const zeroOf = (field) => ({ list: "[]", map: "{}" })[field.fieldKind] ?? typeOf(field).zero;
  const fields = members.flatMap((member) => {
    if (member.kind === "oneof") return `${member.localName}: { case: undefined }`;
    return isImplicit(member) ? `${member.localName}: ${zeroOf(member)}` : [];
  });
  return `{ ${[`$typeName: "${typeName}"`, ...fields].join(", ")} }`;
}

/** Pairs of a tag and what reads its value. A message that comes twice is merged into the earlier one, as the format demands. */
function readingOf(field) {
  const { step, wire } = typeOf(field);
  const name = field.localName;
  const place = `m.${field.oneof?.localName ?? name}`;
  const value = (earlier) => (step ? `r.read${step}()` : `read${nameOf(field.message)}(r.readEnd(), ${earlier})`);
  if (field.fieldKind === "map") return [[tagOf(field), `r.readPair(${place})`]];
  if (field.oneof) {
    const earlier = `${place}.case === "${name}" ? ${place}.value : undefined`;
    return [[tagOf(field), `${place} = { case: "${name}", value: ${value(earlier)} }`]];
  }
  if (field.fieldKind !== "list") return [[tagOf(field), `${place} = ${value(place)}`]];
  const packed = wire === DELIMITED ? [] : [[tagOf(field, DELIMITED), `r.readPacked(${place}, r.read${step})`]];
  return [[tagOf(field), `${place}.push(${value("undefined")})`], ...packed];
}

function writingOf(field) {
  const { step, wire } = typeOf(field);
  const name = field.localName;
  const tag = `w.writeVarint(${tagOf(field)});`;
  const write = (value) =>
    step
      ? `w.write${step}(${value}); ${tag}`
      : `const end = w.written(); write${nameOf(field.message)}(${value}); w.writeLength(end); ${tag}`;
  const place = field.oneof ? `m.${field.oneof.localName}` : `m.${name}`;
  if (field.oneof) return `if (${place}?.case === "${name}" && ${place}.value != null) { ${write(`${place}.value`)} }`;
  if (field.fieldKind === "map") return `if (${place}) w.writePairs(${tagOf(field)}, ${place});`;
  if (field.fieldKind === "list")
    return wire === DELIMITED
      ? `for (let i = (${place}?.length ?? 0) - 1; i >= 0; i--) { ${write(`${place}[i]`)} }`
      : `if (${place}?.length) w.writePacked(${tagOf(field, DELIMITED)}, ${place}, w.write${step});`;
  const isSet = !isImplicit(field) ? `${place} != null` : step === "Bytes" ? `${place}?.length` : place;
  return `if (${isSet}) { ${write(place)} }`;
}

function codecOf(message) {
  const fields = message.fields.toSorted((a, b) => a.number - b.number);
  return [
    `function read${nameOf(message)}(end: number, m: any = ${blankOf(message)}): any {`,
    "  for (let tag; (tag = r.readTag(end)) !== undefined; ) switch (tag) {",
    ...fields.flatMap(readingOf).map(([tag, reading]) => `    case ${tag}: ${reading}; break;`),
    `    default: r.skipUnknown(tag, [${fields.map(({ number }) => number).join(", ")}]);`,
    "  }",
    "  return m;",
    "}",
    `function write${nameOf(message)}(${fields.length > 0 ? "m" : "_"}: any): void {`,
    ...fields.toReversed().map((field) => `  ${writingOf(field)}`),
    "}",
    "",
  ];
}

function generateTs(schema) {
  const within = (messages) => messages.flatMap((message) => [message, ...within(message.nestedMessages)]);
  const messages = within(schema.files.flatMap((file) => file.messages));
  const file = schema.generateFile("codecs.ts");
  for (const line of [
    "// @generated by scripts/generate-codecs.js",
    'import * as r from "../wire/read.js";',
    'import * as w from "../wire/write.js";',
    "",
    ...messages.flatMap(codecOf),
    "export const CODECS = new Map<string, { read: r.Reader; write: w.Writer }>([",
    ...messages.map((one) => `  ["${one.typeName}", { read: read${nameOf(one)}, write: write${nameOf(one)} }],`),
    "]);",
  ])
    file.print(line);
}

runNodeJs(createEcmaScriptPlugin({ name: "generate-codecs", version: "v1", generateTs }));
