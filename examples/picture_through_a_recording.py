"""Turn a picture into a recording of bursts, and get it back.

It prints:
    Wrote 1 burst(s) at 25 MS/s
    received/gradient.png arrived in qpsk-3/4, pixel for pixel: True
"""

from PIL import Image

import sdr_link

picture = Image.radial_gradient("L").resize((110, 110)).convert("1")
picture.save("gradient.png")

encoded = sdr_link.encode("gradient.png", "gradient.sigmf-meta")
print(f"Wrote {encoded.bursts} burst(s) at {encoded.sample_rate / 1e6:g} MS/s")

result = sdr_link.decode("gradient.sigmf-meta", "received")
(path,) = result.files
is_same = Image.open(path).tobytes() == picture.tobytes()
print(f"{path.as_posix()} arrived in {result.packets[0].mode}, pixel for pixel: {is_same}")
