# Written against SoapyHackRF's source, and never run with it. docs/radios.md explains each key. Flags override them.
version: 1
driver: soapy
description: HackRF One (half duplex)

# address: driver=hackrf,serial=457863dc2b4d  # never searched for, so give it here or with --address

frequency_hz: 2.45e9  # an ISM band everywhere, but the duty to transmit legally is yours
# sample_rate: 20e6   # otherwise the profile's usual rate, up to 20e6: too little for wide and fdm3

tx_gain_db: 20  # 0 to 61; above 23 the driver turns the 14 dB amplifier on. A cable needs 30 dB of attenuation
rx_gain_db: 24  # 0 to 116; above 51 likewise
tx_antenna: TX/RX
rx_antenna: TX/RX

buffer_samples: 262144  # read at a time: two of its transfers
