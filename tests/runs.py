"""What a command did."""

import json
from dataclasses import dataclass


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return [json.loads(line) for line in self.out.splitlines()]

    def refused(self, *words):
        """Whether it exited 2 with one error that has all those words."""
        errors = [line for line in self.err.splitlines() if line.lower().startswith("error:")]
        return (
            self.status == 2
            and len(errors) == 1
            and "Unexpected" not in self.err
            and all(w in errors[0] for w in words)
        )
