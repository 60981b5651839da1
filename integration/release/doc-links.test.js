// Every relative link in the manual leads to a file, and every #anchor to a heading. Needs no build.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import test from "ava";

const ROOT = new URL("../../", import.meta.url);
const FENCED_CODE = /^ *(`{3,}).*?^ *\1/gms;
const INLINE_CODE = /`[^`\n]*`/g;
/** Inline links and images, link definitions, and HTML attributes. */
const LINK_FORMS = [/\]\(([^)\s]+)/g, /^\[[^\]]+\]: +(\S+)/gm, /\b(?:href|src)="([^"]+)"/g];
const HAS_SCHEME = /^[a-z][a-z\d+.-]*:/i;

const pages = ["", "docs/"].flatMap((folder) =>
  readdirSync(new URL(folder || ".", ROOT))
    .filter((name) => name.endsWith(".md"))
    .map((name) => folder + name),
);

function proseOf(file) {
  return readFileSync(file, "utf8").replace(FENCED_CODE, "");
}

function relativeLinksIn(file) {
  const prose = proseOf(file).replace(INLINE_CODE, "");
  const links = LINK_FORMS.flatMap((form) => [...prose.matchAll(form)].map(([, link]) => link));
  return links.filter((link) => !HAS_SCHEME.test(link));
}

/** As GitHub makes them: lower case, no punctuation, dashes for spaces, and a number on each repeat. */
function anchorsIn(file) {
  const anchors = new Set();
  for (const [, heading] of proseOf(file).matchAll(/^#{1,6} +(.+)$/gm)) {
    const slug = heading
      .toLowerCase()
      .replace(/\]\([^)]*\)|[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-");
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

function resolves(link, file) {
  const target = new URL(link, file);
  if (!existsSync(target)) return false;
  if (target.hash === "" || !target.pathname.endsWith(".md")) return true;
  return anchorsIn(target).has(decodeURIComponent(target.hash.slice(1)));
}

test("the README's links are found", (t) => {
  t.true(pages.includes("README.md"));
  t.true(relativeLinksIn(new URL("README.md", ROOT)).includes("docs/commands.md"));
});

for (const page of pages)
  test(`every link in ${page} resolves`, (t) => {
    const file = new URL(page, ROOT);
    const broken = relativeLinksIn(file).filter((link) => !resolves(link, file));
    t.deepEqual(broken, []);
  });
