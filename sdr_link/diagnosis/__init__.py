"""Why a packet failed: measurements in, verdicts out. docs/report.md describes them. Nothing here draws."""
