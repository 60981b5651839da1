// Everyday programs in one mount, with another checking what they left.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { projectRoot } from "../../scripts/commands.js";
import { temporaryDirectory } from "../support/cluster.js";
import { shareDevCluster } from "../support/dev.js";
import { shareMounts, withFuse } from "../support/mount.js";
import { IS_FULL } from "../support/size.js";

const TREE = join(projectRoot, "node_modules", IS_FULL ? "" : "picomatch");
const GIT = `export GIT_CONFIG_GLOBAL=/dev/null; git() { command git -c user.name=test -c user.email=test@example.com "$@"; }`;
const testInMount = withFuse(test);

shareDevCluster(test);
shareMounts(test);

testInMount("git clones, commits, collects and finds no fault", async (t) => {
  const { one, other } = t.context;
  const origin = await temporaryDirectory(t);
  await one.sh(
    `${GIT}
    (cd "$1"; cp -r "$2"/{errors.ts,tree.ts,files.ts,fuse} .; ln -s errors.ts link; git init -q --template=; git add .; git commit -qm first)
    git clone -q --template= "$1" clone; cd clone
    echo "// more" >> errors.ts; git mv tree.ts renamed.ts; git rm -q link; chmod +x files.ts
    git commit -qam second; git checkout -q HEAD~; git checkout -q -; git gc -q --prune=now; git fsck --full --strict`,
    origin,
    join(projectRoot, "mount"),
  );
  const seen = await other.sh(
    `${GIT}; cd clone; git fsck --full --strict; git status -s; git show --summary --format=%s`,
  );
  t.is(
    seen,
    "second\n\n mode change 100644 => 100755 files.ts\n delete mode 120000 link\n rename tree.ts => renamed.ts (100%)\n",
  );
});

testInMount("tar and rsync -a copy a tree with its modes, times and links", async (t) => {
  t.timeout(60 * 60_000);
  const { one, other } = t.context;
  await one.sh(
    `mkdir by-tar; tar -C "$1" --hard-dereference -cf - . | tar -C by-tar -xf -; rsync -a "$1"/ by-rsync`,
    TREE,
  );
  // It names whatever it would have to change or delete.
  for (const copy of ["by-tar", "by-rsync"])
    t.is(await other.sh(`rsync -rlptc --delete --dry-run --itemize-changes "$1"/ "$2"`, TREE, copy), "", copy);
  await one.sh("rm -r by-tar by-rsync");
  t.notRegex(await other.sh("ls"), /by-/);
});

testInMount("sed -i and vim replace a file, and leave nothing else", async (t) => {
  const { one, other, cairn } = t.context;
  await one.sh(`mkdir edited; cd edited; echo "one two" > page.html; chmod 640 page.html; sed -i s/one/1/ page.html`);
  t.is(await other.sh("cat edited/*"), "1 two\n");
  for (const [way, word] of Object.entries({ no: "two", yes: "1" }))
    await one.sh(
      `vim -u NONE -i NONE -Nes -c "set backupcopy=$1 backupskip=" -c "s/$2/&!/" -c wq edited/page.html`,
      way,
      word,
    );
  t.is(await other.sh("cd edited; cat page.html; ls -A; stat -c %a page.html"), "1! two!\npage.html\n640\n");
  t.is((await cairn.stat("/edited/page.html")).contentType, "text/html");
});

for (const journal of ["delete", "wal"])
  testInMount(`sqlite3 keeps a database, with journal_mode=${journal}`, async (t) => {
    const { one, other } = t.context;
    const statements = `
      pragma journal_mode = ${journal}; create table t (id integer primary key, body);
      insert into t select value, randomblob(900) from generate_series(1, 600);
      begin; delete from t; rollback;
      update t set body = 'changed' where id % 100 = 0; delete from t where id > 400; vacuum;`;
    await one.sh(`sqlite3 -bail "$1.db" "$2"`, journal, statements);
    const check = "pragma integrity_check; select count(*), sum(body = 'changed') from t;";
    t.is(await other.sh(`sqlite3 -bail "$1.db" "$2"`, journal, check), "ok\n400|4\n");
  });

testInMount("fio's random writes through a mapping are all there", async (t) => {
  const { one, other } = t.context;
  const job = "fio --name=mapped --rw=randwrite --bs=4k --size=256k --verify=crc32c --verify_state_save=0";
  await one.sh(`${job} --ioengine=mmap`);
  t.regex(await other.sh(`${job} --verify_only`), /err= 0.*READ:.*io=256KiB/s);
});

testInMount("modes, times and links agree with sync, both ways", async (t) => {
  const { one, other, cli } = t.context;
  const [source, target] = [await temporaryDirectory(t), await temporaryDirectory(t)];
  const make = `echo 1 > plain; echo 2 > run; chmod 755 run; ln -s run link; mkdir empty; touch -h -d @1000000.5 plain run link`;
  const list = `cd "$1"; find . -mindepth 1 -type d -printf '%p\\n' -o -printf '%p %y %m %T@ %l\\n' | sort`;
  await one.sh(`(cd "$1"; ${make}); mkdir made; cd made; ${make}`, source);
  const expected = await one.sh(list, source);
  t.is((await cli(["sync", "--links", source, "cairn:/synced"])).code, 0);
  t.is(await other.sh(list, "synced"), expected);
  t.is((await cli(["sync", "--links", "cairn:/made", target])).code, 0);
  t.is(await one.sh(list, target), expected);
  t.is(await readFile(join(target, "link"), "utf8"), "2\n");
});
