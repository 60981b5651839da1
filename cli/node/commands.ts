import { type Command, InvalidArgumentError } from "commander";
import { splitList } from "../../core/values/text.js";
import { adderTo, lazily } from "../arguments/definition.js";
import { withClientFlags } from "../arguments/flags.js";
import { type Kind, KINDS } from "./kinds.js";

export function addNodeCommands(program: Command): void {
  const add = adderTo(program);
  add(
    "init",
    "<dir>",
    "plan a cluster with TLS and tokens: a folder for each machine, and a profile for its admin",
    ["Given a folder that has a plan already, it adds the hosts that are new, and changes nothing else."],
    "cairn init plan --host host1=/srv/a --host host2=/srv/a --host host3=/srv/a,/srv/b",
    "cairn init plan --host host4=/srv/a",
  )
    .option(
      "--host <name=disks>",
      "a machine's DNS name or IP address, and a folder on each of its disks: NAME=DISK[,DISK...]",
      (text: string, before: string[] = []) => [...before, text],
    )
    .option("--zookeeper <hosts>", "use this ensemble, and run none: HOST[:PORT][,...][/CHROOT]")
    .option("--renew", "make a new certificate for each host of the plan")
    .argument("<dir>")
    .action(lazily(() => import("./init.js"), "init"));

  add(
    "node",
    "<dir>",
    "run one machine's servers, from its folder of a plan",
    ["It restarts a server that dies. SIGTERM stops them in order, and SIGHUP has them reload their secrets."],
    "cairn node /var/lib/cairn/host1",
  )
    .option("--only <kinds>", `run only these of ${KINDS.join(", ")}`, kinds)
    .argument("<dir>")
    .action(lazily(() => import("./node.js"), "runNode"));

  withClientFlags(
    add(
      "doctor",
      "[dir]",
      "check from this machine what usually goes wrong, and say how to mend it",
      ["Given a machine's folder, it connects as that machine does, and checks its files too."],
      "cairn doctor --profile plan/admin.profile",
      "cairn doctor /var/lib/cairn/host1",
    ),
  )
    .argument("[dir]")
    .action(lazily(() => import("./doctor/doctor.js"), "doctor"));
}

function kinds(text: string, before: Kind[] = []): Kind[] {
  const named = splitList(text).map((name) => KINDS.find((kind) => kind === name.toLowerCase()));
  if (named.length > 0 && named.every((kind) => kind !== undefined)) return [...before, ...named];
  throw new InvalidArgumentError(`Write some of ${KINDS.join(", ")}, with commas between them.`);
}
