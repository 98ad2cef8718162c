# Written against SoapyLMS7's source, and never run with it. docs/radios.md explains each key. Flags override them.
version: 1
driver: soapy
description: LimeSDR or LimeSDR Mini

# address: driver=lime,serial=1D3AC7FE409032  # never searched for, so give it here or with --address

frequency_hz: 2.45e9  # an ISM band everywhere, but the duty to transmit legally is yours
# sample_rate: 25e6   # otherwise the profile's usual rate
lo_offset_hz: 0

tx_gain_db: 30  # -12 to 64; a cable to a receiver needs 30 dB of attenuation
rx_gain_db: 30  # -12 to 61
# tx_antenna: BAND2  # or BAND1. Which suits 2.45 GHz differs from board to board, so the driver's choice stands
rx_antenna: LNAH     # for carriers above 1.5 GHz; LNAW or LNAL below

buffer_samples: 262144  # read at a time
