"""Radar echoes to breathing, movement and presence, after Zhuang et al. (2025).

1. Range: Hann window and FFT of each chirp. Frames at 40 Hz or more are averaged down to 20 to 40
   Hz.
2. Movement: ordered-statistic CFAR for each group of bins: change over 7 times the 85th percentile
   of the three minutes on either side. The paper watches the product of I and Q; differences in
   time do not depend on the offset.
3. Bins: for each 30 s, with 60 s of still context, the 32 bins and antennas with the most
   breathing-band power over their own noise.
4. Clutter: the centre of Taubin's circle fit. An arc too short to show its curve is read as a line.
5. Phase: unwrapped arctangent, taken as distance along the arc and divided by a slowly tracked
   radius, so that one poor fit cannot make a hypopnea. A pause is read with the arc of the breaths
   before it.
6. Fusion: MRC-PCA, with weights that change slowly between movements.
7. Output: change slower than 0.02 Hz is removed. A movement is scaled down to the height of a
   breath.
"""

from nightwave.signal.radar._demodulate import LiveDemodulator, demodulate

__all__ = ["LiveDemodulator", "demodulate"]
