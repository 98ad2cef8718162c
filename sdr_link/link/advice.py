"""What to change on a link that has been measured. It is only ever something that these radios can do."""

import math

from sdr_link.link.score import BEST_PEAK_DBFS, Score
from sdr_link.modem.advice import fastest_mode, fastest_profile, needed_esn0_db, sturdier_mode, sturdier_profile
from sdr_link.modem.modes import Mode
from sdr_link.modem.profile import Profile, load_profile
from sdr_link.radios import Radio
from sdr_link.radios.radio import Direction

_LOW_PEAK_DBFS = -30
_HIGH_PEAK_DBFS = -3
_WORTH_CHANGING_DB = 1
_USUAL_STEP_DB = 10
_PLENTY_DB = 6  # above a mode's sensitivity, where noise costs no packets
_FLAT_SHARE_OF_RATE = 0.8  # what a radio's half-band filters pass


def advice_for(score: Score, profile: Profile, sender: Radio, receiver: Radio, verdict: str | None) -> str:
    """`verdict` says why packets were lost, if that was something which more gain would not mend."""
    to_best_db = BEST_PEAK_DBFS - score.peak_dbfs
    if score.clipped_samples:
        return f"The receiver clips. {_lowering(score, sender, receiver, min(to_best_db, -_USUAL_STEP_DB))}"
    if score.delivered < score.sent and (losses := _losses(score)):
        is_slowest = profile.usual_sample_rate <= load_profile("narrow").usual_sample_rate
        return (
            f"Samples were lost between radio and computer ({losses}). Close other programs, and use the fastest port"
            f"{'' if is_slowest else ', or try --profile narrow'}."
        )
    if verdict:
        return verdict

    more_rx = _changed(receiver, "rx", score.rx_gain_db, to_best_db) if to_best_db > 0 else None
    more_tx = _changed(sender, "tx", score.tx_gain_db, min(to_best_db, _USUAL_STEP_DB)) if to_best_db > 0 else None
    if not score.detected:
        raising = f", then try {flag}" if (flag := more_tx or more_rx) else ""
        if score.peak_dbfs > BEST_PEAK_DBFS:
            return "Nothing was heard, though the level is high. Try a --frequency that others do not use."
        return f"Nothing was heard. Check cables, antenna ports and frequency{raising}."
    if score.peak_dbfs < _LOW_PEAK_DBFS and (flag := more_rx or more_tx):
        return f"The level is low. Try {flag}."
    if score.delivered < score.sent:
        return _against_loss(score, profile, sender, receiver)
    if score.peak_dbfs > _HIGH_PEAK_DBFS:
        return f"The level is close to clipping. {_lowering(score, sender, receiver, to_best_db)}"
    return "These gains are good."


def profile_supported(score: Score, tested: Profile, sender: Radio, receiver: Radio) -> Profile | None:
    """The fastest built-in profile that this link would carry, at the radios' present rate and bandwidth."""
    bandwidth_hz = max(_passband_hz(sender, receiver), tested.bandwidth_hz)
    return fastest_profile(tested, _usable_esn0_db(score), bandwidth_hz=bandwidth_hz)


def mode_supported(score: Score, tested: Profile) -> Mode | None:
    """The ladder's fastest mode that this link would carry on the `tested` profile, if that has a choice."""
    return fastest_mode(_usable_esn0_db(score)) if tested.framing.has_header else None


def crystal_correction(score: Score, sender: Radio, receiver: Radio) -> tuple[str, int] | None:
    """Which end to correct, and what to give it as its crystal's frequency, so that two radios' carriers agree.

    A carrier is its crystal's true frequency times a ratio, which the radio works out from the one that it believes.
    """
    if sender is receiver or score.cfo_hz is None or not score.delivered:
        return None
    ratio = 1 + score.cfo_hz / receiver.config.frequency_hz  # of the sender's carrier to the receiver's
    if sender.crystal_hz:
        return "sender", round(sender.crystal_hz * ratio)
    return ("receiver", round(receiver.crystal_hz / ratio)) if receiver.crystal_hz else None


def _usable_esn0_db(score: Score) -> float:
    if score.snr_db is None or score.evm_percent is None:
        return -math.inf
    return min(score.snr_db, -20 * math.log10(max(score.evm_percent, 0.1) / 100))


def _against_loss(score: Score, profile: Profile, sender: Radio, receiver: Radio) -> str:
    if (
        max(score.snr_db or 0, score.floor_snr_db or 0)
        > needed_esn0_db(len(profile.points), profile.code_rate) + _PLENTY_DB
    ):
        return "Packets were lost although the signal is strong. Try a --frequency clear of Wi-Fi."
    remedies = []
    if more_tx := _changed(sender, "tx", score.tx_gain_db, _PLENTY_DB):
        is_full = score.peak_dbfs + _PLENTY_DB > _HIGH_PEAK_DBFS
        less_rx = _changed(receiver, "rx", score.rx_gain_db, -_PLENTY_DB) if is_full else None
        remedies += [" ".join(filter(None, [more_tx, less_rx]))] * (not is_full or less_rx is not None)
    if mode := sturdier_mode(profile):
        remedies.append(f"--mode {mode.name}")
    elif sturdier := sturdier_profile(profile, bandwidth_hz=min(sender.widest_hz, receiver.widest_hz)):
        remedies.append(f"--profile {sturdier.name}")
    return f"Packets were lost in noise. Try {', or '.join([*remedies, 'less attenuation'])}."


def _lowering(score: Score, sender: Radio, receiver: Radio, change_db: float) -> str:
    flag = _changed(receiver, "rx", score.rx_gain_db, change_db) or _changed(sender, "tx", score.tx_gain_db, change_db)
    return f"Try {flag}, or add attenuation." if flag else "Add attenuation."


def _changed(radio: Radio, direction: Direction, gain_db: float | str, change_db: float) -> str | None:
    """The flag that goes as far that way as the radio can, or None if it can go no further."""
    if isinstance(gain_db, str):
        return None
    least, most = radio.gain_range_db(direction)
    new_db = min(max(round(gain_db + change_db), least), most)
    return f"--{direction}-gain {new_db:g}" if abs(new_db - gain_db) >= _WORTH_CHANGING_DB else None


def _losses(score: Score) -> str:
    counts = {"overflows": score.overflows, "underflows": score.underflows, "samples dropped": score.dropped_samples}
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)


def _passband_hz(*radios: Radio) -> float:
    return min(min(_FLAT_SHARE_OF_RATE * radio.sample_rate, radio.usable_bandwidth_hz or math.inf) for radio in radios)
