"""The recording of talk bursts: which are kept, their files, and finding and decoding them."""
