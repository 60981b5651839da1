import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence } from "@bufbuild/protobuf/wkt";

export type Fields = Record<string, unknown>;

/** The kinds of value that Cairn's messages use. */
export const enum Kind {
  Bool,
  Enum,
  Uint32,
  Fixed32,
  Uint64,
  Int64,
  String,
  Bytes,
  Message,
}

export const enum Wire {
  Varint = 0,
  Fixed64 = 1,
  Delimited = 2,
  Fixed32 = 5,
}

export interface Field {
  readonly name: string;
  readonly number: number;
  readonly kind: Kind;
  readonly wire: Wire;
  readonly shape: "single" | "list" | "map";
  /** Left out of the message when it is zero or empty, and so never undefined once it has been read. */
  readonly implicit: boolean;
  readonly oneof: string | undefined;
  /** The layout of a nested message, or of a map's key-value pairs. */
  readonly layout: Layout | undefined;
}

/** What the codec needs of a descriptor, in a form that is quick to go through. */
export interface Layout {
  readonly typeName: string;
  /** In the order of their numbers. */
  readonly fields: Field[];
  readonly byNumber: (Field | undefined)[];
}

const KINDS: Partial<Record<ScalarType, Kind>> = {
  [ScalarType.BOOL]: Kind.Bool,
  [ScalarType.UINT32]: Kind.Uint32,
  [ScalarType.FIXED32]: Kind.Fixed32,
  [ScalarType.UINT64]: Kind.Uint64,
  [ScalarType.INT64]: Kind.Int64,
  [ScalarType.STRING]: Kind.String,
  [ScalarType.BYTES]: Kind.Bytes,
};

const layouts = new Map<DescMessage, Layout>();

export function layoutOf(schema: DescMessage): Layout {
  let layout = layouts.get(schema);
  if (!layout) layouts.set(schema, (layout = layoutWith(schema.typeName, schema.fields.map(fieldOf))));
  return layout;
}

function layoutWith(typeName: string, fields: Field[]): Layout {
  const byNumber: Layout["byNumber"] = [];
  for (const field of fields) byNumber[field.number] = field;
  return { typeName, fields: fields.sort((a, b) => a.number - b.number), byNumber };
}

function fieldOf(field: DescField): Field {
  const { fieldKind, message, scalar } = field;
  const kind = message ? Kind.Message : field.enum ? Kind.Enum : scalar && KINDS[scalar];
  if (kind === undefined || (fieldKind === "map" && (kind !== Kind.String || field.mapKey !== ScalarType.STRING)))
    throw new Error(`The codec does not know the type of ${field.toString()}.`);
  return {
    name: field.localName,
    number: field.number,
    kind,
    wire: kind >= Kind.String ? Wire.Delimited : kind === Kind.Fixed32 ? Wire.Fixed32 : Wire.Varint,
    shape: fieldKind === "list" || fieldKind === "map" ? fieldKind : "single",
    implicit: field.presence === FeatureSet_FieldPresence.IMPLICIT,
    oneof: field.oneof?.localName,
    layout: fieldKind === "map" ? PAIR : message && layoutOf(message),
  };
}

function textField(name: string, number: number): Field {
  const [kind, wire, shape] = [Kind.String, Wire.Delimited, "single"] as const;
  return { name, number, kind, wire, shape, implicit: false, oneof: undefined, layout: undefined };
}

const PAIR = layoutWith("", [textField("key", 1), textField("value", 2)]);
