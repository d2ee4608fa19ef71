name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  gate:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: bash .ci/run
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: reports
          path: reports/
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: manual
          path: build/docs/

  # Once a week, the verification suite runs on many more examples, which are drawn afresh.
  deep:
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-latest
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python3 run.py verify --hypothesis-profile=deep
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: deep-reports
          path: reports/

  versions:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", environment: lowest }
          - { python: "3.12", environment: py312 }
          - { python: "3.13", environment: py313 }
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python3 run.py ${{ matrix.environment }}
