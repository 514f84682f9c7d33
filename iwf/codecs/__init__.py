"""Speech frames, and the codecs that convert them: G.711, AMR-WB and the vocoder interface."""
