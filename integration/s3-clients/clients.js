// The everyday work of each client.
import assert from "node:assert/strict";
import { join } from "node:path";
import { bytesFor } from "../support/data.js";
import { eventually } from "../support/wait.js";
import { makeTree, save, settingsOf, shellIn, versionIn } from "./shell.js";

export async function rclone(rig) {
  await save(join(rig.home, ".config/rclone/rclone.conf"), settingsOf("rclone", rig));
  await makeTree(rig.home);
  const sh = shellIn(rig.home, "export RCLONE_RETRIES=1 RCLONE_LOW_LEVEL_RETRIES=1");
  await sh(`
    rclone sync tree cairn:photos --s3-upload-cutoff 10M
    rclone check tree cairn:photos
    rm tree/many/1; echo changed > tree/many/2; touch -d 2020-01-01 tree/large tree/many/3
    rclone sync tree cairn:photos --s3-copy-cutoff 10M
    rclone check --download tree cairn:photos
    rclone copy cairn:photos cairn:copies; rclone moveto cairn:copies/large cairn:copies/moved
    rclone cat cairn:copies/moved | cmp - tree/large
    rclone purge cairn:copies`);
  assert.match(await sh("TZ=UTC rclone lsl cairn:photos/large"), /2020-01-01/);
  assert.equal(await sh("rclone lsf cairn:"), "photos/\n");
  assert.equal((await rig.cluster.cli(["create", "-r", join(rig.home, "tree"), "/native"])).code, 0);
  await sh("rclone check tree cairn:native; rclone copy cairn:native back; diff -r tree back");
  return `${versionIn(await sh("rclone version"))}; sync, check, copy, move, purge, and files that were written natively`;
}

export async function awscli(rig) {
  await makeTree(rig.home);
  const example = settingsOf("awscli", rig);
  await shellIn(rig.home)(example);
  const sh = shellIn(
    rig.home,
    example.replace(/^aws (.*) s3 mb .*/m, 's3() { aws $1 s3 "$$@"; }\nexport AWS_MAX_ATTEMPTS=1'),
  );
  await sh("s3 sync tree s3://photos/tree; rm tree/many/1; s3 sync --delete tree s3://photos/tree");
  assert.equal(await sh("s3 sync tree s3://photos/tree"), "", "a second sync has nothing to do");
  await sh(`
    s3 sync s3://photos/tree back; diff -r tree back
    head -c 1073741824 /dev/urandom > gibibyte
    s3 cp gibibyte s3://photos/; s3 cp s3://photos/gibibyte s3://photos/copy
    s3 cp s3://photos/copy gibibyte.back; cmp gibibyte gibibyte.back`);
  const response = await fetch((await sh("s3 presign 's3://photos/tree/a b+c'")).trim());
  assert.deepEqual(Buffer.from(await response.arrayBuffer()), bytesFor("a b+c", 1000));
  assert.doesNotMatch(await sh("s3 rb --force s3://photos > /dev/null; s3 ls"), /photos/);
  return `${versionIn(await sh("aws --version"))}; sync, cp of 1 GiB up, across and down, presign, rb`;
}

export async function s3cmd(rig) {
  await save(join(rig.home, ".s3cfg"), settingsOf("s3cmd", rig));
  await makeTree(rig.home);
  const sh = shellIn(rig.home);
  await sh("s3cmd mb s3://photos; s3cmd --stop-on-error sync tree/ s3://photos/");
  assert.doesNotMatch(await sh("s3cmd sync tree/ s3://photos/"), /upload/);
  assert.match(await sh("s3cmd info s3://photos/large"), /File size: 41943040/);
  const statusOf = async (url) => (await fetch(url, { method: "GET", headers: { range: "bytes=0-0" } })).status;
  assert.equal(await statusOf((await sh("s3cmd signurl 's3://photos/a b+c' +60")).trim()), 206);
  for (const [flag, status] of Object.entries({ "--acl-public": 206, "--acl-private": 403 })) {
    await sh(`s3cmd setacl ${flag} s3://photos/large`);
    assert.equal(await statusOf(`http://${rig.gateway.address}/photos/large`), status);
  }
  await sh("s3cmd --signature-v2 put tree/large s3://photos/old; s3cmd --signature-v2 del s3://photos/old");
  assert.equal((await rig.cluster.cli(["create", join(rig.home, "tree/large"), "/photos/native"])).code, 0);
  assert.doesNotMatch(
    await sh("s3cmd get s3://photos/native 2>&1; cmp native tree/large; s3cmd del s3://photos/native"),
    /WARN/,
  );
  await sh(`
    s3cmd cp s3://photos/large s3://photos/copy; s3cmd del s3://photos/large; s3cmd mv s3://photos/copy s3://photos/large
    mkdir back; s3cmd get --recursive s3://photos/ back/; diff -r tree back
    s3cmd del --recursive --force s3://photos/; s3cmd rb s3://photos`);
  assert.equal(await sh("s3cmd ls"), "");
  return `${versionIn(await sh("s3cmd --version"))}; mb, sync, info, signurl, setacl, cp, mv, get, del, rb`;
}

export async function restic(rig) {
  const { cluster, gateway, home } = rig;
  await makeTree(home);
  const example = `export RESTIC_PASSWORD=password\n${settingsOf("restic", rig)}`;
  await shellIn(home)(example);
  const sh = shellIn(home, example.replace("restic init", ""));
  await sh("head -c 400000000 /dev/urandom > tree/first");

  let backedUp = false;
  const backup = sh("restic backup tree 2>&1").finally(() => (backedUp = true));
  await eventually(() => gateway.log.includes('"resource":"/backups/data/'));
  const leader = await cluster.leader();
  await leader.kill();
  assert(!backedUp, "the leader must die during the backup");
  assert.doesNotMatch(await backup, /retrying|error/);
  assert.notEqual(await cluster.leader(), leader);

  await sh("rm tree/first tree/many/1; restic backup tree; restic forget --keep-last 1; restic prune --max-unused 0");
  assert.match(await sh("restic check --read-data"), /no errors were found/);
  await sh("restic restore latest --target back; diff -r tree back/tree");
  return `${versionIn(await sh("restic version"))}; a backup through the leader's death, prune, check --read-data, restore`;
}
