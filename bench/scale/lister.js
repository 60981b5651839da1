// Lists a glob in a process of its own, so that the work of receiving it delays nobody else's calls.
import assert from "node:assert/strict";
import { connect } from "cairnfs";

const [nameserver, glob] = process.argv.slice(2);
const client = await connect({ nameserver });
process.send("begun");
const startMs = performance.now();
let [count, previous, firstMs] = [0, "", undefined];
for await (const { path } of client.list(glob)) {
  firstMs ??= performance.now() - startMs;
  assert(path > previous);
  previous = path;
  count++;
}
process.send({ count, firstMs, allMs: performance.now() - startMs });
await client.close();
