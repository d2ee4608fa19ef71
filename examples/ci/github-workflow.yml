# Copy this to .github/workflows/schemes.yml. It certifies every file in the folder schemes.
# Set the repository variable PCBSDE_GIT_URL to the URL of pcbsde, followed by @ and a commit.
on: [push, pull_request]
jobs:
  schemes:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: pip install "git+${{ vars.PCBSDE_GIT_URL }}"
      - run: pcbsde certify schemes --markdown >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: reports
          path: reports/
