#!/usr/bin/env bash
# Installs a package on this machine, mounts from a line of /etc/fstab with no .NET in reach, and upgrades and purges it under that mount.
# Usage, as root: deploy/check.sh FILE.deb. It puts /etc/fstab back, and leaves the package's dependencies and the user bwmms.
set -euo pipefail

fail() { echo "check.sh: $1" >&2; exit 1; }

[ -f "${1:-}" ] || fail "usage: deploy/check.sh FILE.deb"
[ "$(id -u)" -eq 0 ] || fail "this needs root"
! dpkg -s bwmms > /dev/null 2>&1 || fail "bwmms is installed here, and this would purge it"
package=$(realpath "$1") work=$(mktemp -d) server=
export DEBIAN_FRONTEND=noninteractive

# Every program of the system but dotnet.
mkdir "$work/bin" "$work/mnt"
ln -s /usr/bin/* "$work/bin"
rm -f "$work/bin/dotnet"
export PATH=$work/bin:/usr/sbin
unset DOTNET_ROOT

clean_up() {
  PATH=/usr/bin:/usr/sbin
  umount -q "$work/mnt" || true
  [ -z "$server" ] || { kill "$server" && wait "$server"; } || true
  cat "$work/fstab" > /etc/fstab
  ! dpkg -s bwmms > /dev/null 2>&1 || dpkg --purge bwmms
  rm -rf --one-file-system "$work"
}
cp /etc/fstab "$work/fstab"
trap clean_up EXIT

set -x
apt-get install -y -qq --no-install-recommends "$package"
/usr/bin/bwmms up --data "$work/data" > "$work/out" &
server=$!
until address=$(grep -oP -m1 'listening on \K.*' "$work/out"); do kill -0 "$server"; sleep 0.5; done
/usr/bin/bwmms fs mkdir /home --connect "$address"

echo "$address:/home $work/mnt bwmms _netdev,nofail,noatime,allow_other,log-file=$work/log 0 0" >> /etc/fstab
mount -a -t bwmms
mount -a -t bwmms
[ "$(findmnt -no SOURCE "$work/mnt")" = "$address:/home" ]
df -hT "$work/mnt"
echo hello > "$work/mnt/greeting"
[ "$(/usr/bin/bwmms fs cat /home/greeting --connect "$address")" = hello ]

dpkg --install "$package"
cp -a /usr/share/doc/bwmms "$work/mnt/doc"
diff -r /usr/share/doc/bwmms "$work/mnt/doc"
dpkg --purge bwmms
rm -r "$work/mnt/doc"
umount "$work/mnt"
timeout 60 sh -c "until grep ' unmounted ' '$work/log'; do sleep 0.5; done"
set +x
echo "the package works"
