// A target has valid `samples`, and `take(input, random)`, which may only return or refuse the input by name.
import assert from "node:assert/strict";
import { equals, fromBinary } from "@bufbuild/protobuf";
import { compileGlob } from "#core/glob.js";
import { completeAddresses } from "#core/values/addresses.js";
import { parseDuration } from "#core/values/duration.js";
import { parseExpiry } from "#core/values/expiry.js";
import { parsePastTime } from "#core/values/past-time.js";
import { parseRate, parseSize } from "#core/values/size.js";
import { PutRequestSchema } from "#proto/gen/cairn/v1/filestore_pb.js";
import { ListResponseSchema } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { decode, encode } from "#rpc/codec.js";
import { FrameParser, headerOf } from "#rpc/data-channel/frames.js";
import { inPieces } from "./mutate.js";
import { S3_TARGETS } from "./s3-targets.js";

const NOW_MS = Date.parse("2030-01-01T00:00:00Z");
const ENTRY = {
  path: "/a/é",
  revision: 2n ** 40n,
  size: 5n,
  modifiedMs: -1n,
  checksum: 7,
  attributes: { name: "value" },
};
const utf8 = (input) => Buffer.from(input, "latin1").toString();
const frame = (kind, payload) => headerOf(kind, payload.length).toString("latin1") + payload;

function codec(schema, message) {
  return {
    samples: [encode(schema, message).toString("latin1")],
    take(input) {
      // protobuf-es is no judge of the input itself, since it does not pass over an unknown field in a map's entry.
      const read = decode(schema, Buffer.from(input, "latin1"));
      assert(equals(schema, read, fromBinary(schema, encode(schema, read))));
    },
  };
}

function amount(parse, ...samples) {
  return {
    samples,
    take: (input) => ((value) => assert(Number.isFinite(value) && value >= 0))(parse(utf8(input), NOW_MS)),
  };
}

export const TARGETS = {
  requests: codec(PutRequestSchema, {
    ...{ entry: ENTRY, data: Buffer.from("bytes"), chain: ["a:1", "b:2"] },
    composition: { parts: [{ source: ENTRY, offset: 1n, replicas: ["a:1"] }, {}], sentLengths: [5n, 300n] },
  }),
  responses: codec(ListResponseSchema, { items: [{ entry: ENTRY, stale: true }, { entry: ENTRY }] }),
  frames: {
    samples: [frame(0xc1, "open") + frame(4, "") + frame(1, "m".repeat(300)) + frame(2, "\x01")],
    async take(input, random) {
      const parser = new FrameParser();
      let taken = "";
      for await (const piece of inPieces(random, input))
        for (const { kind, payload } of parser.take(piece)) taken += frame(kind, payload.toString("latin1"));
      const rest = Buffer.from(input.slice(taken.length), "latin1");
      assert(input.startsWith(taken) && (rest.length < 5 || rest.readUInt32BE(1) > rest.length - 5));
    },
  },
  globs: {
    samples: ["/a/**/*.{jpg,png}", "/[a-c]?/\\*/{x,{y,z}}*", "/**/[!a]*a*a*b"],
    take(input) {
      const { matches, prefix } = compileGlob(utf8(input));
      for (const path of [
        "/a/b/c.jpg",
        "/ab/*/y",
        `/${"a".repeat(1000)}`,
        "/a".repeat(500),
        utf8(input).slice(0, 1000),
      ])
        assert(!matches(path) || path.startsWith(prefix));
    },
  },
  sizes: amount(parseSize, "1.5GiB", "100 kB", "0"),
  rates: amount(parseRate, "2M/s", "512KiB"),
  durations: amount(parseDuration, "1h30m", "250ms", "2 days"),
  times: amount(parsePastTime, "2h", "2029-03-31 02:30", "2029-01-31T12:00:00.5+02:00"),
  expiries: { samples: ["30d", "2031-01-31", "2031-01-31T12:00Z"], take: (input) => parseExpiry(utf8(input), NOW_MS) },
  addresses: {
    samples: ["host:7400,[::1]:1, 10.0.0.1", "grpc://name.test/"],
    take(input) {
      const addresses = completeAddresses(utf8(input), 7400);
      assert.doesNotThrow(() => assert.deepEqual(completeAddresses(addresses.join(","), 1), addresses));
    },
  },
  ...S3_TARGETS,
};
