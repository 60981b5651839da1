#!/bin/sh
# Makes a private authority in DIR, unless it has one, and a certificate and key for each host.
# A host is the name or IP address that others dial. NAME,NAME... gives one certificate several, and is filed under the first.
set -eu
if [ $# -lt 2 ]; then
  echo "Usage: $0 DIR HOST..." >&2
  exit 2
fi
directory=$1
shift
for hosts; do
  case $hosts in
    '' | ca | ca,* | [-.,]* | *[!A-Za-z0-9.:,_-]*)
      echo "\"$hosts\" is not a host name or an IP address." >&2
      exit 2
      ;;
  esac
done
umask 077
mkdir -p -- "$directory"
cd -- "$directory"

new_key() {
  openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$1"
}

if [ ! -f ca.pem ]; then
  new_key ca.key
  openssl req -x509 -new -key ca.key -days 7300 -subj "/CN=Cairn authority" \
    -addext "keyUsage=critical,keyCertSign" -out ca.pem
  chmod 644 ca.pem
fi

for hosts; do
  name=${hosts%%,*}
  alternatives=$(echo "$hosts" | tr , '\n' | sed -E 's/^([0-9.]+|.*:.*)$/IP:&/; /^IP:/!s/^/DNS:/' | paste -sd, -)
  printf '%s\n' "subjectAltName=$alternatives" basicConstraints=CA:FALSE extendedKeyUsage=serverAuth >"$name.ext"
  new_key "$name.key"
  openssl req -new -key "$name.key" -subj "/CN=Cairn server" |
    openssl x509 -req -CA ca.pem -CAkey ca.key -set_serial "0x$(openssl rand -hex 16)" -days "${DAYS:-825}" \
      -extfile "$name.ext" -out "$name.pem"
  rm "$name.ext"
  chmod 644 "$name.pem"
done
