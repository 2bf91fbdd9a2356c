name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    # .ci/run installs Debian's chromium, which Ubuntu offers only as a snap.
    container: python:3.11-bookworm
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - name: Provide Python 3.13 beside 3.11
        run: |
          python -m pip install --quiet uv
          uv python install 3.13
          dirname "$(uv python find 3.13)" >> "$GITHUB_PATH"
      - name: Lint, test, and build the manual
        run: .ci/run
