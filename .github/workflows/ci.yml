name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - {python: "3.11", targets: test lint docs test-install test-extras}
          - {python: "3.11", targets: test-oldest LONG=yes}
          - {python: "3.12", targets: test test-extras}
          - {python: "3.13", targets: test LONG=yes}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.targets }} TORCH="torch --index-url https://download.pytorch.org/whl/cpu"
