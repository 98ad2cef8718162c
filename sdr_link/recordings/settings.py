"""The names under which scripts and instruments state a rate and a centre, in variables or in a table's titles."""

import re
from collections.abc import Callable
from pathlib import Path

from sdr_link.recordings.recording import Metadata, rate_from_period
from sdr_link.support.errors import LinkError

# Not "Ts", which is as often the length of a symbol.
PERIOD_NAME = re.compile(r"(x_?delta|x_?incr(ement)?|dt|delta_?t|t_?interval|sampl(e|ing)_?(period|interval))(_s)?")
_RATE_NAME = re.compile(r"(fs|srate|f_?samp(le)?|samp(le|ling)?_?(rate|freq(uency)?)|ch\d_clock)(_?hz|_sps)?")
_CENTRE_NAME = re.compile(r"(ch\d_c?)?(fc|((cent(er|re)|carrier|rx)_?)?freq(uency)?)(_?hz)?")
# Keysight's VSA, whose files IIO Oscilloscope writes too.
_VSA_CENTRE_NAME = re.compile("inputcenter")  # 0 if it is not known
_VSA_DOMAIN_NAME = re.compile("xdomain")
_VSA_SPECTRUM = 1


def stated_metadata(path: Path, value_of: Callable[[re.Pattern[str]], float | None]) -> Metadata:
    """`value_of` finds the file's value under such a name, in lower case and in hertz or seconds."""
    if value_of(_VSA_DOMAIN_NAME) == _VSA_SPECTRUM:
        raise LinkError(f"{path} holds a spectrum, not samples: its XDomain is frequency. Save the time recording.")
    sample_rate = value_of(_RATE_NAME)
    if sample_rate is None and (period_s := value_of(PERIOD_NAME)) is not None:
        sample_rate = rate_from_period(period_s)
    frequency_hz = value_of(_CENTRE_NAME)
    return Metadata(sample_rate, (value_of(_VSA_CENTRE_NAME) or None) if frequency_hz is None else frequency_hz)
