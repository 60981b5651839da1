// The calls of version-calls.js, through a gateway.
import { textOf } from "../support/s3.js";

const Bucket = "versions";

export function s3VersionCalls(s3) {
  const unless = (names, value) => (error) => {
    if (!names.includes(error.name)) throw error;
    return value;
  };
  const isRefused = (call) => call.then(() => false, unless(["AccessDenied"], true));
  const idOf = ({ VersionId }) => BigInt(VersionId);
  const statusOf = ({ legalHold }) => (legalHold ? "ON" : "OFF");
  return {
    setUp: () =>
      s3.createBucket({ Bucket, ObjectLockEnabledForBucket: true }).catch(unless(["BucketAlreadyOwnedByYou"])),
    put: (Key, Body, marks) =>
      s3.putObject({ Bucket, Key, Body, ObjectLockLegalHoldStatus: marks && statusOf(marks) }).then(idOf),
    delete: (Key) => s3.deleteObject({ Bucket, Key }).then(idOf),
    remove: (Key, id) => isRefused(s3.deleteObject({ Bucket, Key, VersionId: String(id) })),
    mark: (Key, id, marks) =>
      isRefused(s3.putObjectLegalHold({ Bucket, Key, VersionId: String(id), LegalHold: { Status: statusOf(marks) } })),
    async list(Prefix) {
      const { Versions = [], DeleteMarkers = [] } = await s3.listObjectVersions({ Bucket, Prefix });
      return [...Versions, ...DeleteMarkers].map((one) => ({ id: idOf(one), isMarker: DeleteMarkers.includes(one) }));
    },
    read: (Key, id) =>
      textOf(s3, { Bucket, Key, VersionId: id?.toString() }).catch(unless(["NoSuchKey", "NoSuchVersion"])),
    // The gateway is killed too.
    isOutage: ({ $metadata, code }) =>
      [503, 507].includes($metadata?.httpStatusCode) || ["ECONNRESET", "ECONNREFUSED", "EPIPE"].includes(code),
  };
}
