# docs/usrp.md is the bench guide, and docs/radios.md explains each key. Flags override them.
version: 1
driver: soapy
description: USRP B200, B210 or B205mini

# address: driver=uhd,type=b200,serial=31A2B3C  # never searched for, so give it here or with --address

frequency_hz: 2.45e9     # an ISM band everywhere, but the duty to transmit legally is yours
# sample_rate: 25e6      # otherwise the profile's usual rate
# master_clock_hz: 50e6  # otherwise an even multiple of the rate
# bandwidth_hz: 25e6     # otherwise the sample rate, plus twice the LO offset
lo_offset_hz: 0          # 10e6 moves DC out of the default profile's band

tx_gain_db: 55  # 0 to 89.75; a cable to a receiver needs 30 dB of attenuation
rx_gain_db: 40  # 0 to 76, or auto
tx_antenna: TX/RX
rx_antenna: RX2

buffer_samples: 262144  # read at a time
