name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    # The tests of the card want Debian's Chromium.
    container: python:3.14-trixie
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - run: .ci/run
