import { spawnSync } from "node:child_process";
import { availableParallelism, cpus, release, tmpdir, totalmem, type } from "node:os";

export function describeHardware() {
  const mount = spawnSync("findmnt", ["--noheadings", "--output", "FSTYPE,SOURCE", "--target", tmpdir()]);
  const disk = mount.status === 0 ? String(mount.stdout).trim().replace(/\s+/, " on ") : "an unknown file system";
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB of memory`;
  const software = `${type()} ${release()}, Node ${process.versions.node}`;
  return `${availableParallelism()} cores (${cpus()[0]?.model}), ${memory}, ${disk}, ${software}`;
}
