name: Test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 22
          cache: npm
      - uses: actions/cache@v4
        with:
          path: ~/.cache/obs-development
          key: programs-${{ runner.os }}-${{ hashFiles('scripts/programs/table.ts') }}
      # The tests install the other programs themselves, with the runner's conda.
      - name: Install the programs that need root
        run: sudo apt-get update && sudo DEBIAN_FRONTEND=noninteractive apt-get install -y postgresql slapd
      # Ubuntu's profile keeps slapd out of temporary folders.
      - name: Let slapd run from a test's folder
        run: if [ -e /etc/apparmor.d/usr.sbin.slapd ]; then sudo apparmor_parser -R /etc/apparmor.d/usr.sbin.slapd; fi
      - run: bash .ci/run
      - name: Put the build on PATH
        run: echo "$PWD/dist" >> "$GITHUB_PATH"
      - name: Try the action
        uses: ./
        with:
          install: false
          run: obs --version
