name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "0 4 * * 1" # a new JAX comes without a commit of ours

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run
      - uses: actions/upload-artifact@v4
        with:
          name: site
          path: site

  versions:
    name: ${{ matrix.name }} Python and JAX
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: oldest, python: "3.11", jax: "jax==0.10.0 jaxlib==0.10.0" }
          - { name: newest, python: "3.x", jax: "jax jaxlib" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install --editable '.[dev,bench]' ${{ matrix.jax }}
      - run: pytest -n 2
      - run: pytest -n 2 -m slow
