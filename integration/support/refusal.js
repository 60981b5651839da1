export const QUIET = { code: 0, stdout: "", stderr: "" };

/** A command failed with this exit code, printed nothing, and explained itself in one line without a stack trace. */
export function assertRefused(t, { code, stdout, stderr }, expectedCode, pattern) {
  t.deepEqual({ code, stdout }, { code: expectedCode, stdout: "" }, stderr);
  t.regex(stderr, /^cairn: [^\n]+\n$/);
  t.regex(stderr, pattern);
}
