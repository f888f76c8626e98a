name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  OMP_NUM_THREADS: "1"
  OPENBLAS_NUM_THREADS: "1"

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: Install CBC and GLPK, for the solvers' conformance suite
        if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y coinor-cbc glpk-utils
      - run: python -m pip install -e ".[test]"
      - run: python -m pytest -n auto

  style-and-manual:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install -e ".[docs,lint,test]"
      - run: ruff check . && ruff format --check .
      - run: mypy
      - run: lint-imports
      - run: mkdocs build --strict
