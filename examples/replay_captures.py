"""Keep a capture with its expected result, and notice when it no longer decodes to that.

It prints:
    Passed: True
    Passed: False, since the packet at sample 0: payload_sha256 is ...
"""

import sdr_link
from sdr_link import workflows

sdr_link.encode(b"firmware 1", "my-captures/bench.sigmf-meta")  # on a bench, workflows.record makes it
workflows.verify("my-captures", update=True)
print(f"Passed: {workflows.verify('my-captures').has_passed}")

sdr_link.encode(b"firmware 2", "my-captures/bench.sigmf-meta")
verification = workflows.verify("my-captures", junit="verify.xml")
print(f"Passed: {verification.has_passed}, since {verification.captures[0].differences[0]}")
