# A nightly regression on GitHub Actions. Copy it to .github/workflows/ in the codec's repository.
#
# It expects a study called "codec" in nightly/study.toml, with `baseline = "baseline.parquet"` under [nightly].
# Make that file once with `evalpipe nightly nightly/study.toml --accept`, and commit it.
name: nightly

on:
  schedule:
    - cron: "17 2 * * *" # UTC
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: nightly

jobs:
  regression:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"

      - name: Install evalpipe
        # Set the repository variable EVALPIPE_SOURCE to a pinned git+https://... address, or to a wheel's path.
        run: python -m pip install "$EVALPIPE_SOURCE"
        env:
          EVALPIPE_SOURCE: ${{ vars.EVALPIPE_SOURCE }}

      - name: Build the codec
        run: make

      # The verdict needs only the committed baseline. The trend and the first bad run need the earlier nights.
      - uses: actions/cache/restore@v4
        with:
          path: results/nightly
          key: nightly-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: nightly-

      - name: Compare with the baseline
        run: evalpipe nightly nightly/study.toml --results results

      - name: Show the summary
        if: always() && hashFiles('results/reports/codec/nightly/summary.md') != ''
        run: cat results/reports/codec/nightly/summary.md >>"$GITHUB_STEP_SUMMARY"

      - uses: actions/cache/save@v4
        if: always()
        with:
          path: results/nightly
          key: nightly-${{ github.run_id }}-${{ github.run_attempt }}

      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: nightly-report
          path: results/reports
