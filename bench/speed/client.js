// One turn of one system, in a process of its own, so that every client starts as cold as its servers.
import { profilesIn } from "../support/profiles.js";
import { LARGE_ONLY, SYSTEMS } from "./systems/index.js";
import { runTree } from "./tree.js";
import { runWorkload } from "./workload.js";

const { name, directory, settings } = JSON.parse(process.argv[2]);
const profiled = profilesIn(settings.profile, directory);
const system = await { ...SYSTEMS, ...LARGE_ONLY }[name].start(directory, settings);
try {
  const run = settings.phases.includes("tree") ? runTree : runWorkload;
  const results = await run(system, settings, (measure, work) => profiled(`${name}.${measure}`, work));
  console.log(JSON.stringify({ ...results, ...system.facts }));
} finally {
  await system.stop();
}
