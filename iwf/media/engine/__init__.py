"""The media engine: RTP, held speech, transcoding and pacing. It runs in a worker process, or in-process."""
