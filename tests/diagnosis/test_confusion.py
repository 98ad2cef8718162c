import re

import pytest
import typer

from sdr_link.cli import app
from verdicts import LEAST_RIGHT, RIGHT_VERDICTS, outcomes


@pytest.fixture(scope="module")
def found():
    return list(outcomes(RIGHT_VERDICTS, ["default", "fast", "wide"], 1, seed=0))


def test_the_first_verdict_is_right(found):
    wrong = [outcome for outcome in found if not outcome.is_right]
    assert len(found) > 2 * len(RIGHT_VERDICTS)
    assert len(wrong) <= (1 - LEAST_RIGHT) * len(found), wrong


def test_advice_helps_and_never_harms(found):
    assert [outcome for outcome in found if outcome.is_harmful] == []
    followed = [outcome.is_cured for outcome in found if outcome.is_cured is not None]
    assert sum(followed) > 0.8 * len(followed) > 0


def test_advice_names_flags_that_exist(found):
    commands = typer.main.get_command(app).commands
    advice = " ".join(verdict.advice for outcome in found for verdict in outcome.verdicts)
    named = {
        *(("send", flag) for flag in re.findall(r"send with (--[\w-]+)", advice)),
        *(("decode", flag) for flag in re.findall(r"decode with (--[\w-]+)", advice)),
        *((command, "--bandwidth") for command in ("send", "receive", "record")),
    }
    for command, flag in named:
        assert any(flag in parameter.opts for parameter in commands[command].params), (command, flag)
