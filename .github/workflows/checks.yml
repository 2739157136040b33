name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    # Debian 12 has the versions of Icarus, OpenSTA and the cell library that the figures were made with.
    container: python:${{ matrix.python }}-bookworm
    env:
      # The outside reference data is not in the repository. Its tests are skipped; any other skip fails.
      DUOMAP_NO_REFERENCE: "true"
    steps:
      - uses: actions/checkout@v4
      - run: SIONNA= .ci/run

  # PyTorch's default build for Linux brings gigabytes of CUDA, which these tests never use. So they run once,
  # and take its build for the CPU if the repository's variable TORCH_INDEX names the index that has it.
  sionna:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    container: python:3.12-bookworm
    env:
      CI: "true"
      DUOMAP_NO_REFERENCE: "true"
      TORCH_INDEX: ${{ vars.TORCH_INDEX }}
    steps:
      - uses: actions/checkout@v4
      - run: make test-sionna
