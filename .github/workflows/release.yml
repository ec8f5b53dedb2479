name: Release

on:
  release:
    types: [published]

permissions:
  contents: write

jobs:
  packages:
    runs-on: ubuntu-latest
    env:
      TAG: ${{ github.event.release.tag_name }}
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14"
      - run: script/package --version "$TAG" --repository "$GITHUB_REPOSITORY"
      - run: gh release upload "$TAG" dist/rs485_bms.zip dist/*.whl
