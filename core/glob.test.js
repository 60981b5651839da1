import test from "ava";
import fc from "fast-check";
import { CairnError } from "#core/errors.js";
import {
  compileGlob,
  MAX_BRACE_ALTERNATIVES,
  MAX_EXPANDED_BYTES,
  MAX_SEARCH_CHARACTERS,
  MAX_STARS,
} from "#core/glob.js";
import { MAX_PATTERN_BYTES } from "#core/limits.js";

/** A pattern, paths that it matches, and paths that it does not. */
const MATCHES = [
  ["/", ["/"], ["/a", "//"]],
  ["/a", ["/a"], ["/A", "/a/", "/ab", "/a\n"]],
  ["/*", ["/", "/a", "/.a", "/.", "/..", "/a\nb", "/a\\b"], ["/a/", "/a/b", "//"]],
  ["/*.txt", ["/.txt", "/a.txt.txt"], ["/atxt", "/a.txt\n", "/a/b.txt"]],
  ["/a/*/b", ["/a/x/b", "/a//b", "/a/../b"], ["/a/b", "/a/x/y/b"]],
  ["/*ab*ba", ["/abba", "/abab-ba"], ["/aba"]],
  ["/*a/b*c", ["/aa/bcc"], ["/a/a/bc"]],
  ["/?", ["/a", "/.", "/😀", "/\n"], ["/", "//", "/ab"]],
  ["/*??", ["/😀😀"], ["/😀"]],
  ["/**", ["/", "//", "/a/", "/./..", "/a\n/b"], []],
  ["/**/b", ["/b", "//b", "/a/b", "/.a/../b", "/b/b"], ["/ab", "/b/"]],
  ["/a/**", ["/a/", "/a/b/c"], ["/a", "/ab"]],
  ["/a/**/", ["/a/", "/a/b/"], ["/a/b"]],
  ["/**/**/a/b/**/b", ["/a/b/b", "/a/a/b/x/b"], ["/a/b", "/a/bb/b"]],
  ["/a**b", ["/ab", "/axb"], ["/a/b"]],
  ["/***", ["/a"], ["/a/b"]],
  ["/[a-c]", ["/b"], ["/d", "/-", "/b/", "/[a-c]"]],
  ["/[ab]", ["/a"], ["/[ab]"]],
  ["/[!a]", ["/b", "/!", "/😀", "/\n"], ["/a", "//"]],
  ["/[^a]", ["/b", "/^"], ["/a", "//"]],
  ["/[😀-😎]", ["/😃"], ["/😏", "/a"]],
  ["/[a-\uffff]", ["/é", "/\ue000"], ["/😀"]],
  ["/[\uf000-😀]", ["/\uffff", "/\u{10000}", "/😀"], ["/\ue000", "/😁"]],
  ["/😀?😎", ["/😀😃😎"], ["/😁😃😎", "/😀😃😍"]],
  ["/[+-9]", ["/.", "/0"], ["//"]],
  ["/[]a]", ["/]", "/a"], ["/a]"]],
  ["/[!]]", ["/a"], ["/]"]],
  ["/[-a-]", ["/-", "/a"], ["/B"]],
  ["/[a\\-c\\]]", ["/-", "/]"], ["/b", "/\\"]],
  ["/[z-a]", [], ["/a", "/z", "/-", "/[z-a]"]],
  ["/[z-ab]", ["/b"], ["/a"]],
  ["/[!z-a]", ["/a"], ["//"]],
  ["/[a/b]", ["/[a/b]"], ["/a", "//"]],
  ["/[a*", ["/[ab"], ["/a"]],
  ["/*[]", ["/a[]"], ["/a"]],
  ["/{a,b{c,d/*},}", ["/a", "/bc", "/bd/x", "/"], ["/b", "/bd"]],
  ["/{**,a}/b", ["/b", "/x/y/b"], ["/a"]],
  ["/{a\\,b,\\}}", ["/a,b", "/}"], ["/a"]],
  ["/{a}*", ["/{a}"], ["/a"]],
  ["/{{a,b}}", ["/{a}"], ["/a"]],
  ["/{a,{b,c}", ["/{a,b"], ["/a", "/b"]],
  ["/{1..3}", ["/{1..3}"], ["/2"]],
  ["/*/f(1).txt", ["/a/f(1).txt"], ["/a/f1.txt"]],
  ["/*a|b", ["/a|b"], ["/a", "/b"]],
  ["/*\\d", ["/d"], ["/1"]],
  ["/*!(a)@(b)+(c)", ["/!(a)@(b)+(c)"], ["/xbc"]],
  ["/!*", ["/!a"], ["/a"]],
  ['/?[a]+^$"b"\'', ['/xa+^$"b"\''], ["/xaa^$b'"]],
  ["/*./a", ["/./a"], ["/a"]],
  ["/?\\*\\?", ["/a*?"], ["/abc"]],
  ["/*\\\\\\\\\\\\", ["/\\\\\\"], ["/\\", "/\\\\"]],
  ["/*\\", ["/a\\"], ["/a"]],
  ["/**\\/b", ["/b", "/a/c/b"], []],
];

for (const [pattern, matching, others] of MATCHES)
  test(`matches ${JSON.stringify(pattern)}`, (t) => {
    t.deepEqual([...matching, ...others].filter(compileGlob(pattern).matches), matching);
  });

const PREFIXES = [
  ["/logs/app-*", "/logs/app-", false],
  ["/a/**/b", "/a/", false],
  ["/a\\*b?", "/a*b", false],
  ["/a[bc]", "/a", false],
  ["/{app-1,app-2*}/x", "/app-", false],
  ["/{😀,😃}", "/", false],
  ["/{😀a,😀b}", "/😀", false],
  ["/a\\*\\\\", "/a*\\", true],
  ["/{a}(b)[c{d,", "/{a}(b)[c{d,", true],
];

for (const [pattern, prefix, literal] of PREFIXES)
  test(`finds the prefix of ${JSON.stringify(pattern)}`, (t) => {
    t.like(compileGlob(pattern), { prefix, literal });
  });

const LONG_NAME = `/${"a".repeat(2046)}`;
const DEEP_PATH = "/a".repeat(1023);
const MOST_EMOJI = Array.from({ length: Math.floor((MAX_PATTERN_BYTES - 3) / 4) }, (_, index) =>
  String.fromCodePoint(0x1f000 + index),
);

/** Each would stall a backtracking matcher or a careless parser. A name, a pattern, a match and a near miss. */
const PATHOLOGICAL = [
  ["a few stars", "/*a*a*a*a*b", `${LONG_NAME}b`, LONG_NAME],
  ["many stars", `/${"*a".repeat(MAX_STARS - 1)}*b`, `${LONG_NAME}b`, LONG_NAME],
  ["many globstars", `${"/**/*a".repeat(MAX_STARS / 2)}/b`, `${DEEP_PATH}/b`, DEEP_PATH],
  ["nested repetition", "/*(a+)+b", "/(a+)+b", LONG_NAME],
  ["the longest search", `/*${"?".repeat(MAX_SEARCH_CHARACTERS - 2)}b`, `${LONG_NAME}b`, LONG_NAME],
  [
    "the most alternatives",
    `/${"{,".repeat(MAX_BRACE_ALTERNATIVES - 1)}a${"}".repeat(MAX_BRACE_ALTERNATIVES - 1)}`,
    "/a",
    "/b",
  ],
  ["nested literal braces", `/${"{".repeat(1000)}${"}".repeat(1000)}*`, `/${"{".repeat(1000)}${"}".repeat(1000)}`, "/"],
  ["the most emoji", `/[${MOST_EMOJI.join("")}]`, `/${MOST_EMOJI.at(-1)}`, "/\u{10ffff}"],
  ["unclosed brackets", `/${"[".repeat(2047)}`, `/${"[".repeat(2047)}`, "/["],
  ["the longest pattern", `/${"*".repeat(MAX_PATTERN_BYTES - 1)}`, LONG_NAME, DEEP_PATH],
];

for (const [name, pattern, match, nearMiss] of PATHOLOGICAL)
  test(`copes with ${name}`, (t) => {
    t.deepEqual([match, nearMiss].map(compileGlob(pattern).matches), [true, false]);
  });

const REFUSED = [
  ["an empty pattern", "", "must begin"],
  ["a relative pattern", "!/a", "must begin"],
  ["a number", 1, "string"],
  ["a NUL", "/a\0", "NUL"],
  ["a lone surrogate", "/\ud83d*", "Unicode"],
  ["too many bytes", `/${"é".repeat(MAX_PATTERN_BYTES / 2)}`, MAX_PATTERN_BYTES],
  ["too many choices", `/{${",".repeat(MAX_BRACE_ALTERNATIVES)}}`, MAX_BRACE_ALTERNATIVES],
  ["too many braces", `/${"{a,b}".repeat(800)}`, MAX_BRACE_ALTERNATIVES],
  ["braces nested too deeply", `/${"{,".repeat(1300)}${"}".repeat(1300)}`, MAX_BRACE_ALTERNATIVES],
  ["too large an expansion", LONG_NAME + "{a,b}".repeat(5), MAX_EXPANDED_BYTES],
  ["too long a search", `/*${"a".repeat(MAX_SEARCH_CHARACTERS)}`, MAX_SEARCH_CHARACTERS],
  ["searches too long together", `/{a,b}${"?".repeat(MAX_SEARCH_CHARACTERS / 2 + 1)}`, MAX_SEARCH_CHARACTERS],
  ["too many stars", `/{a,b}${"*a".repeat(MAX_STARS / 2 + 1)}`, MAX_STARS],
  ["too large a class", `/[${"a".repeat(MAX_SEARCH_CHARACTERS + 1)}]`, MAX_SEARCH_CHARACTERS],
];

for (const [name, pattern, mention] of REFUSED)
  test(`refuses ${name}`, (t) => {
    t.throws(() => compileGlob(pattern), { instanceOf: CairnError, code: "invalid", message: new RegExp(mention) });
  });

// The reference shares no parser with the product: patterns are built from atoms whose meaning is known.
const CLASSES = {
  "?": () => true,
  "[ab]": (character) => "ab".includes(character),
  "[!a]": (character) => character !== "a",
  "[+-a]": (character) => character >= "+" && character <= "a",
  "[^😀]": (character) => character !== "😀",
};

function segmentMatches([atom, ...atoms], characters) {
  if (atom === undefined) return characters.length === 0;
  if (atom === "*") return suffixesOf(characters).some((suffix) => segmentMatches(atoms, suffix));
  const [character, ...rest] = characters;
  if (character === undefined) return false;
  return (CLASSES[atom]?.(character) ?? atom.replace(/^\\/, "") === character) && segmentMatches(atoms, rest);
}

function segmentsMatch([segment, ...segments], names) {
  if (segment === undefined || names.length === 0) return segment === undefined && names.length === 0;
  if (segment.join("") === "**")
    return segments.length === 0 || suffixesOf(names).some((suffix) => segmentsMatch(segments, suffix));
  return segmentMatches(segment, [...names[0]]) && segmentsMatch(segments, names.slice(1));
}

function suffixesOf(items) {
  return Array.from({ length: items.length + 1 }, (_, start) => items.slice(start));
}

/** A sequence holds atoms and, for braces, arrays of sequences. */
function expand([first, ...rest]) {
  if (first === undefined) return [[]];
  const starts = Array.isArray(first) ? first.flatMap(expand) : [[first]];
  const ends = expand(rest);
  return starts.flatMap((start) => ends.map((end) => [...start, ...end]));
}

function spell(sequence) {
  return sequence.map((item) => (Array.isArray(item) ? `{${item.map(spell).join(",")}}` : item)).join("");
}

function referenceMatches(atoms, path) {
  const segments = [[]];
  for (const atom of atoms) {
    if (atom === "/") segments.push([]);
    else segments.at(-1).push(atom);
  }
  return segmentsMatch(segments, path.split("/"));
}

const CHARACTERS = ["a", "a", "a", "b", "/", "/", ".", "\n", "(", "😀", "😃"];
const atoms = fc.oneof(
  { weight: 4, arbitrary: fc.constantFrom(...CHARACTERS, "\\*", "\\\\").map((atom) => [atom]) },
  { weight: 1, arbitrary: fc.constantFrom(...Object.keys(CLASSES)).map((atom) => [atom]) },
  { weight: 3, arbitrary: fc.constantFrom(["*"], ["*"], ["/", "*", "*", "/"], ["/", "*", "*"]) },
);
const sequenceOf = (items, maxLength) => fc.array(items, { maxLength }).map((parts) => parts.flat());
const orBraces = (items) =>
  fc.oneof(
    { weight: 6, arbitrary: atoms },
    { weight: 1, arbitrary: fc.array(sequenceOf(items, 2), { minLength: 2, maxLength: 3 }).map((group) => [group]) },
  );
const sequences = sequenceOf(orBraces(orBraces(atoms)), 8)
  .map((sequence) => ["/", ...sequence])
  .filter((sequence) => expand(sequence).flat().length <= MAX_STARS);
const fillers = fc.array(fc.string({ unit: fc.constantFrom(...CHARACTERS), maxLength: 2 }), { minLength: 1 });

/** Random paths would hardly ever match, so this one is the pattern with its wildcards filled in at random. */
function nearbyPath(atoms, filler) {
  const fill = (atom, index) =>
    atom === "*" || atom in CLASSES ? filler[index % filler.length] : atom.replace(/^\\/, "");
  return atoms.map(fill).join("");
}

function holds(t, ...propertyArguments) {
  t.notThrows(() => fc.assert(fc.property(...propertyArguments), { seed: 1, numRuns: 1000 }));
}

test("agrees with a naive matcher", (t) => {
  holds(t, sequences, fillers, (sequence, filler) => {
    const glob = compileGlob(spell(sequence));
    const alternatives = expand(sequence);
    return alternatives
      .map((atoms) => nearbyPath(atoms, filler))
      .flatMap((path) => [path, path + filler[0], `/${filler.join("")}`])
      .every((path) => glob.matches(path) === alternatives.some((atoms) => referenceMatches(atoms, path)));
  });
});

test("every match starts with the prefix", (t) => {
  holds(t, sequences, fillers, (sequence, filler) => {
    const { prefix, matches } = compileGlob(spell(sequence));
    const paths = expand(sequence).map((atoms) => nearbyPath(atoms, filler));
    return prefix.isWellFormed() && paths.filter(matches).every((path) => path.startsWith(prefix));
  });
});

const awkwardText = fc.string({
  unit: fc.oneof(
    { weight: 4, arbitrary: fc.constantFrom(..."*?[]{},!^-\\/()|+@$.:;\"' \na😀") },
    { weight: 1, arbitrary: fc.string({ unit: "binary", maxLength: 1 }).filter((text) => text !== "\0") },
  ),
});
const escaped = (text) => text.replace(/[*?[\]{},\\]/g, "\\$&");

test("an escaped path matches itself alone", (t) => {
  holds(t, awkwardText, awkwardText, (name, other) => {
    const { literal, prefix, matches } = compileGlob(`/${escaped(name)}`);
    return literal && prefix === `/${name}` && matches(prefix) && matches(`/${other}`) === (other === name);
  });
});

test("escaped text after a wildcard matches itself alone", (t) => {
  holds(t, awkwardText, awkwardText, (name, other) => {
    const { matches } = compileGlob(`/?${escaped(name)}`);
    return matches(`/x${name}`) && matches(`/x${other}`) === (other === name);
  });
});

test("any short text compiles", (t) => {
  holds(t, awkwardText, awkwardText, (start, end) => {
    compileGlob(`/${start}[${end}]`).matches(`/${start}`);
  });
});
