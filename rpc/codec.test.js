import { create, equals, fromBinary, ScalarType, toBinary } from "@bufbuild/protobuf";
import test from "ava";
import fc from "fast-check";
import { file_cairn_v1_batch } from "#proto/gen/cairn/v1/batch_pb.js";
import { EntrySchema, file_cairn_v1_common } from "#proto/gen/cairn/v1/common_pb.js";
import { file_cairn_v1_filestore, PutRequestSchema } from "#proto/gen/cairn/v1/filestore_pb.js";
import { file_cairn_v1_nameserver } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { decode, encode, encodeInChunks } from "#rpc/codec.js";

const FILES = [file_cairn_v1_batch, file_cairn_v1_common, file_cairn_v1_filestore, file_cairn_v1_nameserver];
const SCHEMAS = FILES.flatMap(({ messages }) => messages);

const text = fc.oneof(fc.string({ maxLength: 80, size: "max" }), fc.string({ unit: "binary" }));
const uint32 = fc.oneof(fc.nat(300), fc.integer({ min: 0, max: 2 ** 32 - 1 }));
const shortened = (numbers) => fc.tuple(numbers, fc.bigInt(0n, 64n)).map(([value, bits]) => value >> bits);
const SCALARS = {
  [ScalarType.BOOL]: fc.boolean(),
  [ScalarType.UINT32]: uint32,
  [ScalarType.FIXED32]: uint32,
  [ScalarType.UINT64]: shortened(fc.bigInt(0n, 2n ** 64n - 1n)),
  [ScalarType.INT64]: shortened(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)),
  [ScalarType.STRING]: text,
  [ScalarType.BYTES]: fc.oneof(
    fc.uint8Array(),
    fc.nat(70_000).map((length) => Buffer.alloc(length, `${length}`)),
  ),
};

function anyValueOf(field) {
  if (field.fieldKind === "map")
    return fc.dictionary(text, text, { maxKeys: 3 }).filter((map) => !Object.hasOwn(map, "__proto__"));
  const one = field.message ? anyMessage(field.message) : field.enum ? fc.integer() : SCALARS[field.scalar];
  return field.fieldKind === "list" ? fc.array(one, { maxLength: 3 }) : one;
}

function anyMessage({ members }) {
  const choice = (field) => anyValueOf(field).map((value) => ({ case: field.localName, value }));
  const valueOf = (member) => (member.kind === "oneof" ? fc.oneof(...member.fields.map(choice)) : anyValueOf(member));
  return fc.record(Object.fromEntries(members.map((member) => [member.localName, valueOf(member)])), {
    requiredKeys: [],
  });
}

function forEverySchema(arbitraries, check) {
  for (const schema of SCHEMAS)
    fc.assert(
      fc.property(...arbitraries(schema), (...values) => check(schema, ...values)),
      { seed: 1, numRuns: 25 },
    );
}

test("every message has the bytes that protobuf-es gives it, and is read as protobuf-es reads it", (t) => {
  forEverySchema(
    (schema) => [anyMessage(schema), anyMessage(schema)],
    (schema, first, second) => {
      const bytes = encode(schema, first);
      t.true(bytes.equals(toBinary(schema, create(schema, first))), schema.name);
      // Two messages end to end are one, with its fields merged.
      for (const input of [bytes, Buffer.concat([bytes, encode(schema, second)])]) {
        const [ours, theirs] = [decode(schema, input), fromBinary(schema, input)];
        t.true(equals(schema, ours, theirs), schema.name);
        t.deepEqual(Object.keys(ours).sort(), Object.keys(theirs).sort());
      }
    },
  );
});

test("damaged bytes are refused as invalid, or read as protobuf-es reads them", (t) => {
  forEverySchema(
    (schema) => [anyMessage(schema), fc.nat(), fc.nat(255), fc.boolean()],
    (schema, message, place, byte, cut) => {
      const whole = encode(schema, message);
      const bytes = cut ? whole.subarray(0, place % (whole.length + 1)) : whole;
      if (!cut && bytes.length > 0) bytes[place % Math.min(bytes.length, 200)] = byte;
      let ours;
      try {
        ours = decode(schema, bytes);
      } catch (error) {
        return void t.is(error.code, "invalid");
      }
      t.true(equals(schema, ours, fromBinary(schema, bytes)), schema.name);
    },
  );
});

test("fields that a later release adds are passed over", (t) => {
  const unknown = Buffer.from("a00605 a9060102030405060708 b206026869 bd0601020304".replaceAll(" ", ""), "hex");
  t.like(decode(EntrySchema, Buffer.concat([unknown, encode(EntrySchema, { path: "/a" }), unknown])), { path: "/a" });
});

test("text that is not UTF-8 is refused, and a number that does not fit is never sent", (t) => {
  t.throws(() => decode(EntrySchema, Buffer.from("0a022fff", "hex")), { code: "invalid", message: /UTF-8/ });
  for (const entry of [{ size: -1n }, { size: 2n ** 64n }, { modifiedMs: 2n ** 63n }, { checksum: -1 }])
    t.throws(() => encode(EntrySchema, entry), { instanceOf: RangeError });
});

test("a large field of bytes is not copied", (t) => {
  const data = Buffer.alloc(100_000);
  t.true(encodeInChunks(PutRequestSchema, { data, chain: ["a:1"] }).includes(data));
});
