#!/bin/sh
# Fetch the console's libraries with npm, and put them in static/vendor. To update one, change its version here.
set -eu
vendor=$(cd "$(dirname "$0")" && pwd)/static/vendor
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

take() {
    package=$1 folder=$vendor/${1%@*}
    shift
    tar -xzf "$scratch/$(cd "$scratch" && npm pack --silent "$package")" -C "$scratch"
    rm -rf "$folder"
    mkdir -p "$folder"
    echo "$package" > "$folder/VERSION"
    for file in LICENSE "$@"; do
        # A browser cannot resolve a package's name, and the source maps are left behind.
        sed -e 's|from"preact"|from"./preact.js"|' -e '/^\/\/# sourceMappingURL/d' "$scratch/package/$file" \
            > "$folder/$(basename "$file" | sed 's/\.mjs$/.js/')"
    done
    rm -r "$scratch/package"
}

take htm@3.1.1 dist/htm.mjs
take preact@11.3.0 dist/preact.mjs hooks/dist/hooks.mjs
take uplot@1.6.32 dist/uPlot.esm.js dist/uPlot.min.css
