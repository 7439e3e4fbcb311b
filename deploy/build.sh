#!/usr/bin/env bash
# Builds the tool as one file that needs no .NET, and as a Debian package, in artifacts/dist.
# Usage: deploy/build.sh [amd64] [arm64]. It needs the .NET SDK and dpkg-deb, and builds for either machine on either.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

dist=$PWD/artifacts/dist
work=$PWD/artifacts/packaging
version=$(sed -n 's|.*<Version>\(.*\)</Version>.*|\1|p' Directory.Build.props)
maintainer="The BWMMS project${DEBEMAIL:+ <$DEBEMAIL>}"
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

fail() { echo "build.sh: $1" >&2; exit 2; }

runtime_of() {
  case $1 in
    amd64) echo linux-x64 ;;
    arm64) echo linux-arm64 ;;
    *) fail "expected amd64 or arm64, not '$1'" ;;
  esac
}

# publish OUTPUT [FLAG...]
publish() {
  rm -rf "$1"
  dotnet publish src/Cli -c Release --artifacts-path "$work/build" -v quiet -p:DebugType=embedded -p:ContinuousIntegrationBuild=true -o "$@"
}

# put FILE: standard input becomes that file of the package.
put() { install -D -m 644 /dev/stdin "$root/$1"; }

link() { mkdir -p "$root/$(dirname "$2")" && ln -s "$1" "$root/$2"; }

# The tool for this machine writes the manual page and the completions, whatever machine the package is for.
bwmms() { dotnet "$work/host/bwmms.dll" "$@"; }

add_programs() {
  install -D -m 755 -t "$root/usr/lib/bwmms" "$1/bwmms"
  install -m 644 -t "$root/usr/lib/bwmms" "$1"/*.so
  link ../lib/bwmms/bwmms usr/bin/bwmms
  link ../lib/bwmms/bwmms usr/sbin/mount.bwmms
  link ../lib/bwmms/bwmms usr/sbin/mount.fuse.bwmms
  install -D -m 644 -t "$root/lib/systemd/system" deploy/*.service
  put etc/bwmms/bwmms.conf < deploy/bwmms.conf
  bwmms completion bash | put usr/share/bash-completion/completions/bwmms
  bwmms completion zsh | put usr/share/zsh/vendor-completions/_bwmms
  bwmms completion fish | put usr/share/fish/vendor_completions.d/bwmms.fish
}

add_documents() {
  bwmms manual | gzip -9n | put usr/share/man/man1/bwmms.1.gz
  gzip -9n < deploy/mount.bwmms.8 | put usr/share/man/man8/mount.bwmms.8.gz
  link mount.bwmms.8.gz usr/share/man/man8/mount.fuse.bwmms.8.gz
  install -D -m 644 -t "$root/usr/share/doc/bwmms/docs" docs/*
  put usr/share/doc/bwmms/README.md < README.md
  cat LICENSE deploy/debian/copyright | put usr/share/doc/bwmms/copyright
  printf 'bwmms (%s) stable; urgency=medium\n\n  * Release %s.\n\n -- The BWMMS project <%s>  %s\n' \
    "$version" "$version" "${DEBEMAIL:-}" "$(date -u -R -d "@$SOURCE_DATE_EPOCH")" | gzip -9n | put usr/share/doc/bwmms/changelog.gz
  put usr/share/lintian/overrides/bwmms < deploy/debian/lintian-overrides
}

add_control() {
  local glibc size sums
  # dpkg-shlibdeps would need the other machine's libraries, so the newest symbol version is read from the files themselves.
  glibc=$(grep -ahoE 'GLIBC_2\.[0-9]+' "$root"/usr/lib/bwmms/* | sort -uV | tail -1)
  size=$(du -sk --apparent-size "$root" | cut -f1)
  sums=$(cd "$root" && find lib usr -type f | sort | xargs md5sum)
  sed -e "s|@VERSION@|$version|; s|@ARCHITECTURE@|$1|; s|@MAINTAINER@|$maintainer|; s|@GLIBC@|${glibc#GLIBC_}|; s|@SIZE@|$size|" \
    deploy/debian/control | put DEBIAN/control
  put DEBIAN/md5sums <<< "$sums"
  put DEBIAN/conffiles <<< /etc/bwmms/bwmms.conf
  install -m 755 -t "$root/DEBIAN" deploy/debian/{postinst,prerm,postrm}
}

[ $# -gt 0 ] || set -- amd64 arm64
for architecture; do runtime_of "$architecture" > /dev/null; done
for program in dotnet dpkg-deb; do command -v $program > /dev/null || fail "this needs $program"; done

mkdir -p "$dist"
publish "$work/host"
for architecture; do
  runtime=$(runtime_of "$architecture")
  alone=(-r "$runtime" --self-contained -p:PublishSingleFile=true)

  # The lone file unpacks SQLite into the user's home. A service has no home that it can write, so the package has SQLite beside the tool.
  publish "$work/$runtime" "${alone[@]}" -p:IncludeNativeLibrariesForSelfExtract=true
  install "$work/$runtime/bwmms" "$dist/bwmms-$version-$runtime"
  publish "$work/$runtime" "${alone[@]}"

  root=$work/root-$architecture
  rm -rf "$root"
  add_programs "$work/$runtime"
  add_documents
  add_control "$architecture"
  dpkg-deb --root-owner-group -Zxz -z1 --build "$root" "$dist/bwmms_${version}_$architecture.deb" > /dev/null
  printf '%s\n' "$dist/bwmms-$version-$runtime" "$dist/bwmms_${version}_$architecture.deb"
done
