name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yml

  release:
    needs: test
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      # The action installs the release that package.json names.
      - name: Check that the tag is the package's version
        run: test "$GITHUB_REF_NAME" = "v$(jq -r .version package.json)"
      - name: Build
        run: |
          node scripts/install-packages.mjs
          PATH="$PWD/node_modules/.bin:$PATH" bun scripts/build-binary.ts --target all
      - name: Check the builds
        working-directory: dist/release
        run: |
          sha256sum --check SHA256SUMS
          test "$(./obs-linux-x64 --version)" = "obs ${GITHUB_REF_NAME#v}"
      - name: Publish
        run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes dist/release/obs-* dist/release/SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
