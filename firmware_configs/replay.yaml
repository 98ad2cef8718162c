# docs/radios.md explains each key. Flags override them.
version: 1
driver: replay
description: A capture, which send writes and receive reads

# address: capture.sigmf-meta  # or give it with --address
# sample_rate: 25e6            # otherwise the capture's when reading, and the profile's usual rate when writing
# format: cf32                 # for reading, if the extension does not tell

realtime: false  # true paces the samples as a radio would, and drops those that are not decoded in time
