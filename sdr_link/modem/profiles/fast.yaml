# Twice the bytes of default. A receiver on default reads this mode from the header.
# docs/profiles.md explains each key.
version: 1
name: fast

symbol_rate: 12.5e6
pulse:
  shape: srrc
  rolloff: 0.25
  span_symbols: 24
  taper: 0.4  # an abrupt cut would spread across the mask
constellation: 16qam
code_rate: 3/4

frame:
  kind: packet
  preamble_symbols: 192
  segment_symbols: 31
  pilot_symbols: 1

peak: 0.9
max_duration_s: 800e-6
mask:
  corners:  # distance from the carrier, and dB against the highest in-band density
    - [11.25e6, 0]
    - [12.5e6, -40]
    - [35e6, -70]
  margin_from_hz: 11.5e6
  sample_rate: 100e6
  resolution_hz: 100e3
