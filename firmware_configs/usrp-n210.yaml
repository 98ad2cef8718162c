# docs/usrp.md is the bench guide, and docs/radios.md explains each key. Flags override them.
version: 1
driver: soapy
description: USRP N200, N210 or USRP2

# address: driver=uhd,type=usrp2,addr=192.168.10.2  # never searched for, so give it here or with --address

frequency_hz: 2.45e9  # an ISM band everywhere, if the daughterboard covers it; transmitting legally is your duty
# sample_rate: 25e6   # otherwise 100e6 over an even number, at or above the profile's usual rate
lo_offset_hz: 0       # 10e6 moves DC out of the default profile's band

tx_gain_db: 0   # 0 to 31.5 on an SBX; a cable to a receiver needs 30 dB of attenuation
rx_gain_db: 15  # 0 to 38 on an SBX, with the converter's gain
tx_antenna: TX/RX
rx_antenna: RX2

buffer_samples: 262144  # read at a time
