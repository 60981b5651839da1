// Each client is set up as the manual says, with only the address and the keys replaced.
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { GATEWAY_KEYS } from "../support/cluster.js";
import { bytesFor, MiB } from "../support/data.js";
import { runProgram } from "../support/programs.js";

const pageOf = (name) => readFile(new URL(`../../docs/${name}.md`, import.meta.url), "utf8");
const manual = (await pageOf("s3")) + (await pageOf("s3-buckets"));
const ODD_NAMES = ["a b+c", "%t", "a%231", "f(1).txt", "[id].tsx", "<&>'", "é€\u{1f600}", "deep/er/file"];

export function settingsOf(client, rig) {
  const [, example] = new RegExp(`^### ${client}\\n.*?^\`\`\`\\w+\\n(.*?)^\`\`\``, "ms").exec(manual);
  return filledIn(example, rig);
}

export function filledIn(example, { gateway }) {
  return example
    .replaceAll("127.0.0.1:7490", gateway.address)
    .replace("ACCESS_KEY_HERE", GATEWAY_KEYS.accessKey)
    .replace("SECRET_KEY_HERE", GATEWAY_KEYS.secretKey);
}

/** Runs scripts in a home of their own, with none of the developer's settings, keys or proxies. Debian's programs come first. */
export function shellIn(home, preamble = "") {
  const variables = [
    `HOME=${home}`,
    `PATH=/usr/bin:${process.env.PATH}`,
    "LANG=C.UTF-8",
    "AWS_EC2_METADATA_DISABLED=true",
  ];
  return async (script) =>
    (await runProgram("env", ["-i", ...variables, "sh", "-ec", `${preamble}\n${script}`], { cwd: home })).stdout;
}

export async function save(path, content) {
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, content);
}

/** The folder `tree`: an empty file, odd names, many small files, and one large enough to go in parts. */
export async function makeTree(home) {
  const sizes = { empty: 0, large: 40 * MiB };
  for (const name of ODD_NAMES) sizes[name] = 1000;
  for (let index = 0; index < 200; index++) sizes[`many/${index}`] = 37 * index;
  for (const [name, size] of Object.entries(sizes)) await save(join(home, "tree", name), bytesFor(name, size));
}

export const versionIn = (text) => /\d+(\.\d+)+/.exec(text)[0];
