import test from "ava";
import { Command } from "commander";
import fc from "fast-check";
import { withFilterFlags } from "#cli/files/filter-flags.js";
import { patternsOf } from "#cli/files/patterns.js";
import { filterFor } from "#client/folders/filter.js";

const NAMES = ["a.jpg", "a.JPG", "keep.log", "x.log", "tmp/b.jpg", "sub/c.jpg", "sub/tmp/d", "#e#"];

async function taken(flags, names = NAMES) {
  const { rules } = withFilterFlags(new Command()).parse(flags, { from: "user" }).opts();
  const filter = await filterFor(patternsOf(rules));
  return names.filter((name) => filter.takes(name));
}

test("each program's way of writing a filter takes what its user meant", async (t) => {
  const jpegs = ["a.jpg", "tmp/b.jpg", "sub/c.jpg"];
  const without = (...names) => NAMES.filter((name) => !names.includes(name));
  for (const [flags, expected] of [
    ["--include *.jpg", jpegs],
    ["--exclude * --include *.jpg", jpegs],
    ["--exclude * --include */ --include *.jpg", jpegs],
    ["--include *.jpg --exclude *", jpegs],
    ["--include */ --include *.jpg --exclude *", jpegs],
    ["--exclude tmp/ --include */ --include *.jpg --exclude *", ["a.jpg", "sub/c.jpg"]],
    ["--include *.log --exclude keep.log", ["x.log"]],
    ["--include sub --exclude tmp/", ["sub/c.jpg"]],
    ["--exclude *.log --include keep.log", without("x.log")],
    ["--exclude *.log --exclude !keep.log", without("x.log")],
    ["--exclude tmp/ --include b.jpg", without("tmp/b.jpg", "sub/tmp/d")],
    ["--exclude /tmp", without("tmp/b.jpg")],
    ["--exclude ./tmp", without("tmp/b.jpg")],
    ["--exclude #*#", without("#e#")],
    ["--exclude *", []],
  ])
    t.deepEqual(await taken(flags.split(" ")), expected, flags);
});

test("a last --exclude of a name always spares it, and no stored name makes a filter throw", async (t) => {
  const part = fc.constantFrom("a", "b", ".", "..", "", "*", "\\", "[", " ", "\n");
  const name = fc.array(part, { minLength: 1, maxLength: 4 }).map((parts) => parts.join("/"));
  const pattern = fc.array(fc.constantFrom("a", "b", "*", "/", "**", "[", "\\", "(", "!"), {
    minLength: 1,
    maxLength: 4,
  });
  const flag = fc.tuple(
    fc.constantFrom("--include", "--exclude"),
    pattern.map((pieces) => pieces.join("")),
  );
  const property = fc.asyncProperty(fc.array(flag, { maxLength: 4 }), name, async (flags, odd) => {
    const found = await taken([...flags.flat(), "--exclude", "b"], [odd, "b", "a/b", "b/a"]).catch((error) => {
      if (!/undoes --include/.test(error.message)) throw error;
      return [];
    });
    return found.every((one) => one === odd);
  });
  await t.notThrowsAsync(fc.assert(property, { seed: 1, numRuns: 500 }));
});
