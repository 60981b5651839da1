"""Drives each feature with boto3, against the gateway whose URL is the argument."""
import datetime
import json
import sys
import time
import urllib.request

import boto3
import urllib3
from botocore.config import Config
from botocore.exceptions import ClientError

URL = sys.argv[1]


def failure_of(call, **arguments):
    try:
        call(**arguments)
    except ClientError as error:
        return error.response["Error"]["Code"]


def drive(s3, name):
    bucket = {"Bucket": name}
    key = {**bucket, "Key": "a b/é+"}
    s3.create_bucket(**bucket, ObjectLockEnabledForBucket=True)
    assert s3.get_bucket_versioning(**bucket)["Status"] == "Enabled"
    assert s3.get_object_lock_configuration(**bucket)["ObjectLockConfiguration"] == {"ObjectLockEnabled": "Enabled"}
    first = {**key, "VersionId": s3.put_object(**key, Body=b"one", Tagging="a=1")["VersionId"]}
    marker = {**key, "VersionId": s3.delete_object(**key)["VersionId"]}
    listing = s3.list_object_versions(**bucket)
    assert [len(listing[kind]) for kind in ("Versions", "DeleteMarkers")] == [1, 1]
    assert s3.get_object(**first)["Body"].read() == b"one"
    s3.copy_object(**bucket, Key="copy", CopySource=first, ACL="public-read")
    s3.delete_object(**marker)
    assert s3.head_object(**key)["VersionId"] == first["VersionId"]
    assert s3.list_objects_v2(**bucket)["KeyCount"] == 2

    until = datetime.datetime(2090, 1, 1, tzinfo=datetime.timezone.utc)
    s3.put_object_retention(**first, Retention={"Mode": "COMPLIANCE", "RetainUntilDate": until})
    s3.put_object_legal_hold(**first, LegalHold={"Status": "ON"})
    head = s3.head_object(**first)
    assert (head["ObjectLockRetainUntilDate"], head["ObjectLockLegalHoldStatus"]) == (until, "ON")
    assert failure_of(s3.delete_object, **first) == "AccessDenied"

    tags = [{"Key": "tmp", "Value": "yes"}]
    s3.put_bucket_tagging(**bucket, Tagging={"TagSet": tags})
    assert s3.get_bucket_tagging(**bucket)["TagSet"] == tags
    rules = [{"AllowedOrigins": ["*"], "AllowedMethods": ["GET"]}]
    s3.put_bucket_cors(**bucket, CORSConfiguration={"CORSRules": rules})
    assert s3.get_bucket_cors(**bucket)["CORSRules"] == rules
    assert len(s3.get_object_acl(**bucket, Key="copy")["Grants"]) == 2
    assert urllib.request.urlopen(f"{URL}/{name}/copy").read() == b"one"
    grant = {"Effect": "Allow", "Principal": {"AWS": "*"}, "Action": "s3:ListBucket", "Resource": f"arn:aws:s3:::{name}"}
    s3.put_bucket_policy(**bucket, Policy=json.dumps({"Version": "2012-10-17", "Statement": [grant]}))
    assert b"<Key>copy</Key>" in urllib.request.urlopen(f"{URL}/{name}").read()
    s3.put_public_access_block(**bucket, PublicAccessBlockConfiguration={"BlockPublicAcls": True})
    assert failure_of(s3.put_bucket_acl, **bucket, ACL="public-read") == "AccessDenied"

    rules = [
        {"ID": "old", "Status": "Enabled", "Filter": {"Prefix": ""}, "Expiration": {"Days": 30}},
        {"ID": "tmp", "Status": "Enabled", "Filter": {"Tag": tags[0]}, "Expiration": {"Date": "2020-01-01"}},
    ]
    s3.put_bucket_lifecycle_configuration(**bucket, LifecycleConfiguration={"Rules": rules})
    assert 'rule-id="old"' in s3.head_object(**key)["Expiration"]
    s3.put_object_tagging(**key, Tagging={"TagSet": tags})
    deadline = time.monotonic() + 30
    while failure_of(s3.head_object, **key) != "404":
        assert time.monotonic() < deadline, "the rule was not carried out"
        time.sleep(0.1)


def presign(s3, name):
    key = {"Bucket": name, "Key": "linked é+"}
    link = s3.generate_presigned_url("put_object", {**key, "ContentType": "text/plain", "Metadata": {"a": "1"}})
    headers = {"Content-Type": "text/plain", "x-amz-meta-a": "1"}
    urllib.request.urlopen(urllib.request.Request(link, b"linked", headers, method="PUT"))
    link = s3.generate_presigned_url("get_object", {**key, "ResponseContentDisposition": 'attachment; filename="é"'})
    assert urllib.request.urlopen(link).read() == b"linked"
    assert b"linked" in urllib.request.urlopen(s3.generate_presigned_url("list_objects_v2", {"Bucket": name})).read()
    form = s3.generate_presigned_post(name, "up/${filename}", Conditions=[["content-length-range", 1, 9]])
    answer = urllib3.PoolManager().request("POST", form["url"], fields={**form["fields"], "file": ("name", b"posted")})
    assert answer.status == 204, answer.data
    assert s3.get_object(Bucket=name, Key="up/name")["Body"].read() == b"posted"
    return link


for name, version in [("version-4", "s3v4"), ("version-2", "s3")]:
    client = boto3.client("s3", endpoint_url=URL, config=Config(signature_version=version))
    drive(client, name)
    presign(client, name)
assert "AWSAccessKeyId=" in presign(boto3.client("s3", endpoint_url=URL), "version-2")
print(boto3.__version__)
