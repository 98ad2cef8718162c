"""Print the confusion table: each fault, at random strengths and on each built-in profile, against the first verdict.

Only a link that loses a packet counts. Its advice is then followed, and the new advice after that, until the packets
arrive. Exits 1 if under 95% of the verdicts are right, or if any advice made a link worse.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the matrices are small

import argparse
import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np

from faulty_links import faulty_link
from sdr_link import Receiver
from sdr_link.diagnosis.diagnosis import Diagnosis
from sdr_link.diagnosis.verdicts import Verdict
from sdr_link.modem.profile import profile_names

RIGHT_VERDICTS = {
    "weak": "too weak",
    "amplifier": "compression",
    "early clipping": "compression",
    "clipping": "clipping",
    "few steps": "level too low",
    "phase noise": "phase noise",
    "narrow filter": "narrow filter",
    "far echoes": "strong echo",
    "room": "strong echo",
    "tones": "interferer",
    "steady neighbour": "interferer",
    "hopper": "interferer",
    "collision": "interferer",
    "other traffic": "other traffic",
    "mistuned": "off frequency",
    "lost samples": "burst cut short",
    "text mode": "corrupt samples",
}
HARMFUL_ADVICE = {
    "raise the transmit gain": ("amplifier", "early clipping", "clipping"),
    "lower the transmit gain": ("weak", "few steps", "tones", "steady neighbour", "hopper", "collision"),
    "raise the receive gain": ("early clipping", "clipping"),
    "lower the receive gain": ("few steps",),
}
LEAST_RIGHT = 0.95
MAX_DRAWS = 3  # of a strength, each above the last, until a packet is lost
MAX_REMEDIES = 4


@dataclass(frozen=True)
class Outcome:
    fault: str
    profile: str
    seed: int
    strength: float
    verdicts: list[Verdict]
    is_cured: bool | None  # None if the advice cannot be simulated

    @property
    def first(self):
        return self.verdicts[0].kind if self.verdicts else "none"

    @property
    def is_right(self):
        return self.first == RIGHT_VERDICTS[self.fault]

    @property
    def is_harmful(self):
        advice = " ".join(verdict.advice for verdict in self.verdicts).lower()
        return any(words in advice and self.fault in faults for words, faults in HARMFUL_ADVICE.items())


def verdicts_if_lost(link):
    """None if every packet arrives."""
    receiver = Receiver(link.profile, sample_rate=link.sample_rate)
    diagnosis, lost = Diagnosis(receiver, "trial"), set(link.payloads())
    for reception in receiver.receptions(diagnosis.watch([link.record()])):
        diagnosis.add_reception(reception)
        lost.discard(reception.packet.payload)
    return diagnosis.verdicts if lost else None


def is_cured(link, verdicts):
    for attempt in range(MAX_REMEDIES):
        if not verdicts or (link := link.following(verdicts[0].advice)) is None:
            return False if attempt else None
        if (verdicts := verdicts_if_lost(link)) is None:
            return True
    return False


def trial(fault, profile, seed, *, follows_advice):
    """None if the receiver withstands the fault."""
    rng, strength = np.random.default_rng([seed, 3]), 0.0
    for _ in range(MAX_DRAWS):
        strength = rng.uniform(strength, 1)
        link = faulty_link(fault, profile, strength, seed)
        if (verdicts := verdicts_if_lost(link)) is not None:
            return Outcome(
                fault, profile, seed, strength, verdicts, is_cured(link, verdicts) if follows_advice else None
            )
    return None


def outcomes(faults, profiles, count, seed, *, follows_advice=True):
    for fault in faults:
        for profile in profiles:
            seeds = np.random.default_rng([seed, *f"{fault} {profile}".encode()]).integers(1 << 31, size=count)
            yield from filter(None, (trial(fault, profile, int(each), follows_advice=follows_advice) for each in seeds))


def table_row(title, right_verdict, found):
    wrong = Counter(outcome.first for outcome in found if not outcome.is_right)
    followed = [outcome.is_cured for outcome in found if outcome.is_cured is not None]
    cells = (
        title,
        len(found),
        right_verdict,
        len(found) - wrong.total(),
        ", ".join(f"{kind} {count}" for kind, count in wrong.most_common()) if right_verdict else wrong.total(),
        f"{sum(followed)} of {len(followed)}" if followed else "",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=10, help="for each fault on each profile")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", nargs="+", default=list(RIGHT_VERDICTS), choices=RIGHT_VERDICTS, metavar="FAULT")
    parser.add_argument("--profiles", nargs="+", default=profile_names(), choices=profile_names())
    parser.add_argument("--no-advice", action="store_true", help="do not follow it, which is quicker")
    arguments = parser.parse_args()

    print("| Fault | Links | Right verdict | Given first | Given first instead | Cured by the advice |")
    print("| --- " * 6 + "|")
    found = []
    for fault in arguments.faults:
        row = list(
            outcomes(
                [fault], arguments.profiles, arguments.links, arguments.seed, follows_advice=not arguments.no_advice
            )
        )
        print(table_row(fault.capitalize(), RIGHT_VERDICTS[fault], row), flush=True)
        found += row
    print(table_row("All", "", found))
    for each in found:
        if not each.is_right or each.is_harmful:
            link = f"faulty_link({each.fault!r}, {each.profile!r}, {each.strength:.4f}, {each.seed})"
            print("Harmful" if each.is_harmful else "Wrong", link, *each.verdicts[:1], file=sys.stderr)
    right = sum(each.is_right for each in found)
    harmful = sum(each.is_harmful for each in found)
    print(f"\n{right / max(len(found), 1):.1%} right, and {harmful} with advice that would make the fault worse.")
    return right < LEAST_RIGHT * len(found) or harmful > 0


if __name__ == "__main__":
    sys.exit(main())
