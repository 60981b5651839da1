#!/bin/sh
# Fills the compose file's volumes with a secret, a certificate for HOSTS, and a token for Prometheus. What exists is kept.
set -eu
if [ $# -ne 3 ]; then
  echo "Usage: $0 SERVERS_DIR PROMETHEUS_DIR HOST[,HOST...]" >&2
  exit 2
fi
servers=$1 prometheus=$2 hosts=$3
umask 077

if [ ! -s "$servers/secret" ]; then
  "$(dirname "$0")/../make-certificates.sh" "$servers" "$hosts"
  # Nothing else is ever signed with it.
  rm "$servers/ca.key"
  openssl rand -hex 32 >"$servers/secret"
fi
# The image's user.
chown -R 1000:1000 "$servers"

cp "$servers/ca.pem" "$prometheus/ca.pem"
cairn admin token --role metrics --secret-file "$servers/secret" >"$prometheus/token"
# Prometheus runs as another user, and is the only one to mount this volume.
chmod 644 "$prometheus/ca.pem" "$prometheus/token"
