name: long tests

on:
  schedule:
    - cron: "17 3 * * 0"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  long:
    runs-on: ubuntu-24.04
    timeout-minutes: 180
    container: python:3.12-bookworm
    env:
      CI: "true"
      DUOMAP_NO_REFERENCE: "true"
    steps:
      - uses: actions/checkout@v4
      - run: make test-long
