# The default profile slowed 12.5 times, with its mask and budget, so that a Pluto's USB 2 can stream it.
# docs/profiles.md explains each key.
version: 1
name: narrow

symbol_rate: 1e6
sample_rate: 4e6
pulse:
  shape: srrc
  rolloff: 0.25
  span_symbols: 24
  taper: 0.4  # an abrupt cut would spread across the mask
constellation: qpsk
code_rate: 3/4

frame:
  kind: packet
  preamble_symbols: 192
  segment_symbols: 31
  pilot_symbols: 1

peak: 0.9
max_duration_s: 10e-3
mask:
  corners:  # distance from the carrier, and dB against the highest in-band density
    - [900e3, 0]
    - [1e6, -40]
    - [2.8e6, -70]
  margin_from_hz: 920e3
  sample_rate: 8e6
  resolution_hz: 8e3
