import test from "ava";
import { adopt, allocate, release, retain } from "#core/buffers.js";
import { MiB } from "#core/limits.js";

test("a buffer is freed by its last user, through any view", (t) => {
  const bytes = allocate(MiB);
  const view = bytes.subarray(10, 20);
  retain(view);
  release(bytes);
  t.is(bytes.length, MiB);
  release(view);
  t.deepEqual([bytes.length, view.length], [0, 0]);
  t.notThrows(() => release(view));
});

test("a caller's buffer, and memory that is shared with other views, are never freed", (t) => {
  for (const bytes of [Buffer.alloc(MiB), adopt(Buffer.alloc(MiB).subarray(1)), allocate(100)]) {
    const { length } = bytes;
    retain(bytes);
    release(bytes);
    release(bytes);
    t.is(bytes.length, length);
  }
});
