#!/usr/bin/env bash
# Writes tests/Release/Data/VERSION with the code of one commit. See docs/compatibility.md.
set -euo pipefail
[ $# -eq 2 ] || { echo "usage: $0 VERSION COMMIT" >&2; exit 2; }
cd "$(dirname "$0")/../../.."

commit=$(git rev-parse --verify "$2^{commit}")
data=tests/Release/Data/$1
[ ! -e "$data" ] || { echo "$data exists, and a release is recorded only once" >&2; exit 1; }

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git archive "$commit" | tar -x -C "$work"
rm -rf "$work/tests/Release"
mkdir "$work/tests/Recording" "$work/data"
cp tests/Release/Observers/*.cs tests/Release/Recorder/*.cs "$work/tests/Recording"

dotnet build -c Release "$work/tests" -p:RunAnalyzers=false
BWMMS_RECORD_INTO=$work/data "$work/tests/bin/Release/net10.0/Bwmms.Tests" -class Bwmms.Tests.Recorder -failSkips
echo "$commit" > "$work/data/commit"
mv "$work/data" "$data"
