# About the most that the mask and 800 µs allow.
# docs/profiles.md explains each key.
version: 1
name: wide

symbol_rate: 20e6
sample_rate: 50e6
pulse:
  shape: srrc
  rolloff: 0.18
  span_symbols: 64
  taper: 0.4  # an abrupt cut would spread across the mask
constellation: 64qam
code_rate: 3/4

frame:
  kind: packet
  preamble_symbols: 192
  segment_symbols: 47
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
